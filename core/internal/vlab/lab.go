package vlab

import (
	"fmt"
	"net/netip"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	cmap "github.com/orcaman/concurrent-map"

	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

// Overlay is the network of the nodes' addresses.
var Overlay = netip.MustParsePrefix("10.99.0.0/16")

// builtIn is set once, by Main.
var builtIn []routing.Definition

// Main runs a package's tests, with the strategies that its nodes know. They come
// from the caller because nothing in core imports one.
func Main(m *testing.M, strategies []routing.Definition) {
	builtIn = strategies
	cmap.SHARD_COUNT = 1    // as the daemon does; protoactor's maps are otherwise most of a node's start
	debug.SetGCPercent(400) // the heap is small, so collections would be frequent
	m.Run()
}

// Strategies names those that [Main] was given. The first is the default.
func Strategies() (names []string) {
	for _, definition := range builtIn {
		names = append(names, definition.Name)
	}
	return names
}

// Lab is one network, and the test that runs on it.
type Lab struct {
	testing.TB
	*vnet.Network
	// Strategy is the one that new nodes run.
	Strategy string
	// Authority enrols the nodes.
	Authority *identity.Authority
	// ActorsMayFail is for a scenario that makes them.
	ActorsMayFail bool

	dir      string
	journal  *journal
	watchdog *watchdog
	nodes    []*Node
	// stoppers end the traffic and the watchers that are still running with the lab.
	stoppers []func()
}

// Run plays a scenario under the default strategy.
func Run(t *testing.T, scenario func(*Lab)) {
	t.Helper()
	seed, _ := ChosenSeed(t)
	RunSeed(t, seed, scenario)
}

// EachStrategy plays a scenario under each strategy, as parallel subtests.
func EachStrategy(t *testing.T, scenario func(*Lab)) {
	t.Helper()
	needMain(t)
	for _, strategy := range Strategies() {
		t.Run(strategy, func(t *testing.T) {
			t.Parallel()
			Run(t, func(l *Lab) {
				l.Strategy = strategy
				scenario(l)
			})
		})
	}
}

// ChosenSeed returns PLAIT_SEED, or else 1 and false.
func ChosenSeed(t testing.TB) (seed uint64, chosen bool) {
	t.Helper()
	text := os.Getenv("PLAIT_SEED")
	if text == "" {
		return 1, false
	}
	seed, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		t.Fatalf("PLAIT_SEED=%s is not a whole number", text)
	}
	return seed, true
}

// RunSeed is [Run] with a seed of the caller's.
func RunSeed(t *testing.T, seed uint64, scenario func(*Lab)) {
	t.Helper()
	needMain(t)
	journal := &journal{title: fmt.Sprintf("%s with PLAIT_SEED=%d", t.Name(), seed)}
	watchdog := startWatchdog(journal)
	defer watchdog.stop()
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		journal.start = time.Now()
		l := &Lab{TB: t, Network: vnet.New(seed, journal.fault), Strategy: builtIn[0].Name, dir: dir, journal: journal, watchdog: watchdog}
		defer l.close(watchdog.feed())
		var err error
		l.Authority, err = identity.NewAuthority([]netip.Prefix{Overlay}, time.Now().Add(-time.Hour))
		l.Check(err, "make the CA")
		scenario(l)
	})
}

func needMain(t *testing.T) {
	t.Helper()
	if len(builtIn) == 0 {
		t.Fatal("the lab knows no strategy; have TestMain call vlab.Main")
	}
}

func (l *Lab) close(stopFeeding func()) {
	report := l.journal.report() // before the goodbyes crowd out what matters
	for _, stop := range slices.Backward(l.stoppers) {
		stop()
	}
	for _, n := range l.nodes {
		n.stop()
	}
	l.Close()
	stopFeeding()
	if failure := l.journal.actorFailure(); failure != "" && !l.ActorsMayFail {
		l.Errorf("an actor failed: %s", failure)
	}
	l.checkNothingIsLeft()
	if l.Failed() || showLog() {
		l.Log(report())
	}
}

// Check fails the test on an error, and says what was being done.
func (l *Lab) Check(err error, doing string) {
	l.Helper()
	if err != nil {
		l.Fatalf("%s: %v", doing, err)
	}
}

// Notef adds a line to the list of faults that a failure prints.
func (l *Lab) Notef(format string, args ...any) { l.journal.fault(fmt.Sprintf(format, args...)) }
