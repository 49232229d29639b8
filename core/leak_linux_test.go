package core

import (
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/strategies"
)

// The slack is for what grows to a bound. Small objects: the log's memory of recent
// lines. Large ones: the buffers of each socket that has had a burst, up to 1 MiB.
const (
	smallSlackKiB = 1 << 10
	largeSlackKiB = 4 << 10
	// The first count may miss a goroutine that is being replaced. Each kind of reload
	// runs 14 times or more, so one that leaks passes this.
	goroutineSlack = 3
)

// usage is what the process holds.
type usage struct{ goroutines, descriptors, actors, plugins, smallKiB, largeKiB int }

func measure(t *testing.T, n *testNode, w *workshop) usage {
	descriptors, err := os.ReadDir("/proc/self/fd")
	check(t, err)
	u := usage{goroutines: runtime.NumGoroutine(), descriptors: len(descriptors), actors: len(n.Actors()), plugins: int(w.open.Load())}
	u.smallKiB, u.largeKiB = heapKiB()
	return u
}

func goroutineProfile() string {
	var text strings.Builder
	_ = pprof.Lookup("goroutine").WriteTo(&text, 1) // a Builder never fails
	return text.String()
}

func heapKiB() (small, large int) {
	runtime.GC()
	runtime.GC() // which empties the pools
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	for _, class := range memory.BySize {
		small += int(class.Size) * int(class.Mallocs-class.Frees)
	}
	return small >> 10, (int(memory.HeapAlloc) - small) >> 10
}

// This test counts for the whole process, so it runs alone.
func TestAThousandReloadsLeakNothing(t *testing.T) {
	m := newMesh(t)
	var w workshop
	line := m.line(3, func(n *testNode) { n.options.Log, n.options.LoadPlugin = nil, w.load })
	a, b, c := line[0], line[1], line[2]
	extra, taken := m.member("extra").start().peer(), takenPort(t)
	flow := a.flowTo(c)
	base, all := b.config, strategies.BuiltIn()

	variant := func(i int) (next config.Config, sound bool) {
		next = *base
		next.Strategies = strategyBlocks("gossip")
		switch i % 10 {
		case 0:
			next.Listen = append(slices.Clone(base.Listen), "127.0.0.2:0")
		case 1:
			next.Peers = append(slices.Clone(base.Peers), extra)
		case 2:
			next.Strategies = strategyBlocks(all[1+i/10%(len(all)-1)].Name, "gossip")
		case 3:
			next.Admin = config.Admin{Socket: b.path(fmt.Sprint(i, ".sock")), HTTP: "127.0.0.1:0"}
		case 4:
			next.DNS, next.Proxy.SOCKS = &config.DNS{Domain: "plait", Port: 53}, "127.0.0.1:0"
		case 5:
			next.Interface.MTU, next.Log.Level = 1300, slog.LevelDebug
		case 6:
			next.Firewall, next.Expose = &config.Firewall{}, []config.Expose{{Protocol: config.ProtocolTCP, Port: 80, To: taken}}
		case 7, 8:
			w.version.Add(1)
			next.Plugins, next.Strategies = []config.Plugin{{Name: "mine"}}, strategyBlocks("mine", "gossip")
		}
		if i%7 == 0 {
			next.Proxy.SOCKS = taken // the last thing to be prepared, so all else is undone
		}
		return next, i%7 != 0
	}
	reload := func(count int) {
		var reloaders sync.WaitGroup
		for first := range 4 {
			reloaders.Go(func() {
				for i := first * count / 4; i < (first+1)*count/4; i++ {
					next, sound := variant(i)
					if _, err := b.Reload(t.Context(), ReloadOptions{Config: &next, DryRun: i%13 == 0}); (err == nil) != sound {
						t.Errorf("reload %d: got %v", i, err)
					}
				}
			})
		}
		reloaders.Wait()
		b.reload(func(*config.Config) {})
		await(t, "the strategies to drain", func() bool { return len(b.Status().Strategies) == 1 })
	}

	// The first round fills what is made on first use.
	reload(100)
	before := measure(t, b, &w)
	goroutinesBefore := goroutineProfile()
	reload(1000)
	var after usage
	// A node that has missed a goodbye follows the link up for as long as a minute.
	if !eventually(time.Minute+patience, func() bool {
		after = measure(t, b, &w)
		return after.goroutines <= before.goroutines+goroutineSlack && after.descriptors <= before.descriptors && after.actors <= before.actors &&
			after.plugins == 0 && after.smallKiB < before.smallKiB+smallSlackKiB && after.largeKiB < before.largeKiB+largeSlackKiB
	}) {
		t.Errorf("something has leaked\nbefore: %s\nafter: %s", goroutinesBefore, goroutineProfile())
	}
	t.Logf("before: %+v\nafter: %+v\nreloads: %+v", before, after, b.Status().Reloads)
	flow.mustBeWhole()
}
