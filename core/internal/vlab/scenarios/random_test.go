package scenarios

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
)

const (
	// settleTime covers TCP's user timeout, the longest hold on a link that has
	// flapped, and the slowest redial, one after another.
	settleTime = time.Minute
	// restTime is longer than a node keeps an idle session, a shortcut or a member that has left.
	restTime = 7 * time.Minute

	goroutinesPerLinkEnd = 4
	// The heap may grow by this much for buffers that keep the size of their largest burst.
	heapPerNode, heapPerLinkEnd = 192 << 10, 128 << 10
)

// The seeds run one at a time, as each measures the heap. PLAIT_SEED replays one.
func TestSweepOfRandomFaults(t *testing.T) {
	first, count := uint64(1), uint64(len(vlab.Strategies()))
	if os.Getenv("PLAIT_SWEEP") == "full" {
		count = 1000
	}
	if seed, chosen := vlab.ChosenSeed(t); chosen {
		first, count = seed, 1
	}
	for seed := first; seed < first+count; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			vlab.RunSeed(t, seed, func(l *vlab.Lab) { newWorld(l, seed).play() })
		})
	}
}

func (w *world) play() {
	strategy := w.Strategy
	w.awaitAnswers("at the start") // which also has each node allocate its buffers
	before := w.usageAtRest()

	endTraffic := w.startTraffic()
	for range 10 + w.random.IntN(20) {
		time.Sleep(w.upTo(10 * time.Second))
		w.strike()
	}
	w.calm()
	w.expectTalk("after the faults")
	w.restore(strategy)
	w.expectTalk("with everything restored")
	endTraffic()

	w.expectNoGrowth(before, w.usageAtRest())
	for _, n := range w.running() {
		if s := n.Status(); len(s.Strategies) != 1 || s.Sessions > 0 || s.Members != len(w.sites) {
			w.Fatalf("at rest, %s should run one strategy, have no session and know %d members:%s", n.Name, len(w.sites), w.describe())
		}
	}
}

// startTraffic runs pings and a stream. Their end checks that no ping was answered
// twice, and that the stream is whole and flows again.
func (w *world) startTraffic() (end func()) {
	var pingers []*vlab.Pinger
	for range 3 {
		from, to := w.anyPair()
		pingers = append(pingers, from.PingerWith(to.IPv4, vlab.PingOptions{Every: pick(w, 50*ms, 300*ms, 3*time.Second), Size: pick(w, pingSize, 1380)}))
	}
	from, to := w.anyPair()
	from.keepsPower, to.keepsPower = true, true
	stream := from.Stream(to, to.IPv4, 20*netem.Kbps)
	return func() {
		for _, ping := range pingers {
			if pings := ping.Stop(); pings.Duplicates > 0 {
				w.Errorf("pings were answered twice: %v", pings)
			}
		}
		before := stream.Progress().Bytes
		w.WaitFor(3*time.Minute, "the stream delivers more", func() bool { return stream.Progress().Bytes > before })
		stream.Stop()
	}
}

// awaitAnswers waits until every connected pair has had one, and returns how long that took.
func (w *world) awaitAnswers(when string) time.Duration {
	start := w.Now()
	for silent := w.silentPairs(); len(silent) > 0; silent = w.silentPairs() {
		if w.Now()-start > settleTime {
			w.Fatalf("%s, %v have had no answer in %v:%s", when, silent, settleTime, w.describe())
		}
	}
	w.Logf("%s, every connected pair had talked within %v", when, w.Now()-start)
	return w.Now() - start
}

// expectTalk lets the mesh settle. Then no connected pair may lose a ping, and no frame
// may run out of hops, not even one for a node that is out of reach.
func (w *world) expectTalk(when string) {
	time.Sleep(settleTime - w.awaitAnswers(when))
	looped := vlab.Drops("hop_limit", w.running()...)
	silent := w.silentPairs()
	// A spread ping may be the first large frame on a link since its MTU shrank, which
	// only that loss reveals.
	for tries := 0; len(silent) > 0 && tries < 2 && w.spreads(); tries++ {
		silent = w.silentPairs()
	}
	if len(silent) > 0 {
		w.Fatalf("%s, %v still lose pings:%s", when, silent, w.describe())
	}
	if vlab.Drops("hop_limit", w.running()...) > looped {
		w.Fatalf("%s, frames loop:%s", when, w.describe())
	}
}

// silentPairs has each running node ping every other once, and names the connected
// pairs that got no answer.
func (w *world) silentPairs() (silent []string) {
	pingers := map[*vlab.Pinger]string{}
	for _, from := range w.sites {
		if !from.Running() {
			continue
		}
		connected := w.connected(from)
		for _, to := range w.sites {
			if to == from {
				continue
			}
			ping := from.PingerWith(to.IPv4, vlab.PingOptions{Every: time.Hour, Size: from.Config.Interface.MTU})
			if pingers[ping] = ""; slices.Contains(connected, to) {
				pingers[ping] = from.Name + "→" + to.Name
			}
		}
	}
	time.Sleep(6 * time.Second) // longer than a packet is held for a route
	for ping, pair := range pingers {
		if ping.StopNow().Lost > 0 && pair != "" {
			silent = append(silent, pair)
		}
	}
	slices.Sort(silent)
	return silent
}

type usage struct {
	goroutines     []string
	heap, linkEnds int
}

func (w *world) usageAtRest() (u usage) {
	time.Sleep(restTime)
	for _, n := range w.running() {
		for _, p := range n.Core().Peers() {
			if p.State == status.Up {
				u.linkEnds++
			}
		}
	}
	u.heap, u.goroutines = w.Heap(), w.Goroutines()
	return u
}

// expectNoGrowth allows for the links that strategies have opened meanwhile.
func (w *world) expectNoGrowth(before, after usage) {
	links := after.linkEnds - before.linkEnds
	w.Logf("link ends %d → %d, goroutines %d → %d, heap %+d KiB on %d nodes",
		before.linkEnds, after.linkEnds, len(before.goroutines), len(after.goroutines), (after.heap-before.heap)>>10, len(w.sites))
	if len(after.goroutines) > len(before.goroutines)+goroutinesPerLinkEnd*max(links, 0) {
		w.Errorf("goroutines have not returned:\n%s", strings.Join(after.goroutines, "\n\n"))
	}
	if limit := heapPerNode*len(w.sites) + heapPerLinkEnd*max(links, 0); after.heap-before.heap > limit {
		w.Errorf("the heap has grown by more than %d KiB", limit>>10)
	}
}
