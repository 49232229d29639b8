package strategy_test

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
)

// tally counts what one node's strategy has been given.
type tally struct{ bytes, linkDowns, last atomic.Int64 }

func (c *tally) note(now time.Duration, event routing.Event) {
	switch e := event.(type) {
	case routing.Message:
		c.bytes.Add(int64(len(e.Data)))
		c.last.Store(int64(now))
	case routing.LinkDown:
		c.linkDowns.Add(1)
	}
}

// bursting sends so many messages of 100 kB on each new link. Node 2 keeps a tally.
func bursting(count int, got *tally) routing.Definition {
	return scripted(func(self routing.NodeID) script {
		return func(now time.Duration, event routing.Event) actions {
			if self == 2 {
				got.note(now, event)
			}
			if up, ok := event.(routing.LinkUp); ok {
				return slices.Repeat(actions{routing.Send{To: up.Neighbour, Data: make([]byte, 100_000)}}, count)
			}
			return nil
		}
	})
}

func TestABurstAtLinkUpIsPacedInBoth(t *testing.T) {
	// The receiver has a burst of its own, and takes the messages once half of its
	// budget is back. On a node, most then have yet to cross the link.
	for count, lastAt := range map[int]time.Duration{24: 640 * time.Millisecond, 100: 4270 * time.Millisecond} {
		check := func(tb testing.TB, got *tally) {
			if got.bytes.Load() != int64(count)*100_000 || got.linkDowns.Load() > 0 {
				tb.Errorf("of %d messages, %d bytes came, and the link went down %d times", count, got.bytes.Load(), got.linkDowns.Load())
			}
			if at := time.Duration(got.last.Load()); at < lastAt || at > lastAt*3/2 {
				tb.Errorf("of %d messages, the last came at %v, want soon after %v", count, at, lastAt)
			}
		}
		simulated := &tally{}
		if err := simulate(t, "line", 2, bursting(count, simulated)).Settle(); err != nil {
			t.Fatal(err)
		}
		check(t, simulated)
		vlab.Run(t, func(l *vlab.Lab) {
			nodes, got := l.Line("a", "b"), &tally{}
			install(nodes, bursting(count, got))
			l.Start(nodes...)
			time.Sleep(time.Minute)
			check(l, got)
		})
	}
}

func TestTooLongABacklogIsTheSameFaultInBoth(t *testing.T) {
	d := bursting(110, &tally{})
	fault, ok := errors.AsType[*sim.Fault](simulate(t, "line", 2, d).Settle())
	if !ok || !strings.Contains(fault.Cause.Error(), "more than 8 MiB") {
		t.Fatalf("the simulator gave %v", fault)
	}
	vlab.Run(t, func(l *vlab.Lab) {
		l.ActorsMayFail = true
		nodes := l.Line("a", "b")
		install(nodes, d)
		l.Start(nodes...)
		nodes[0].AwaitWarning(fault.Cause.Error())
	})
}

// steady sends 1.5 MiB a second to its one neighbour, and adds up what it has sent.
func steady(sent *atomic.Int64) script {
	const every = time.Second / 16
	to, data := routing.Nobody, make([]byte, 96<<10)
	return func(_ time.Duration, event routing.Event) actions {
		switch e := event.(type) {
		case routing.LinkUp:
			to = e.Neighbour
			return actions{routing.SetTimer{After: every}}
		case routing.LinkDown:
			return actions{routing.CancelTimer{}}
		case routing.TimerFired:
			sent.Add(int64(len(data)))
			return actions{routing.Send{To: to, Data: data}, routing.SetTimer{After: every}}
		}
		return nil
	}
}

// steadyBothWays counts what node 1 sends, and what node 2 gets.
func steadyBothWays(sent *atomic.Int64, got *tally) routing.Definition {
	return scripted(func(self routing.NodeID) script {
		if self == 1 {
			return steady(sent)
		}
		sender := steady(&atomic.Int64{})
		return func(now time.Duration, event routing.Event) actions {
			got.note(now, event)
			return sender(now, event)
		}
	})
}

func TestASteadySenderHasAllDeliveredInBoth(t *testing.T) {
	const period = 40 * time.Second
	check := func(tb testing.TB, sent *atomic.Int64, got *tally) {
		if behind := sent.Load() - got.bytes.Load(); sent.Load() < 59<<20 || behind > 200<<10 || got.linkDowns.Load() > 0 {
			tb.Errorf("of %d bytes, %d have not come, and the link went down %d times", sent.Load(), behind, got.linkDowns.Load())
		}
	}
	sent, got := &atomic.Int64{}, &tally{}
	simulate(t, "line", 2, steadyBothWays(sent, got)).Advance(period)
	check(t, sent, got)
	vlab.Run(t, func(l *vlab.Lab) {
		nodes, sent, got := l.Line("a", "b"), &atomic.Int64{}, &tally{}
		install(nodes, steadyBothWays(sent, got))
		l.Between(nodes[0], nodes[1]).Set(netem.Conditions{Delay: 10 * time.Millisecond})
		l.Start(nodes...)
		time.Sleep(period)
		check(l, sent, got)
	})
}

func TestAStrategyTooFastForItsLinkHarmsNoOther(t *testing.T) {
	for name, c := range map[string]struct {
		strategy func(*tally) routing.Definition
		// restarts says that the backlog grows until the strategy's topic starts afresh.
		restarts bool
	}{
		"burst":  {func(got *tally) routing.Definition { return bursting(24, got) }, false},
		"steady": {func(got *tally) routing.Definition { return steadyBothWays(&atomic.Int64{}, got) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			vlab.Run(t, func(l *vlab.Lab) {
				nodes, got := l.Line("a", "b", "c"), &tally{}
				a, b, late := nodes[0], nodes[1], nodes[2]
				install(nodes[:2], c.strategy(got), l.Strategy)
				l.Between(a, b).Set(netem.Conditions{Delay: 10 * time.Millisecond, Rate: 4 * netem.Mbps})
				l.Start(a, b)
				a.Reach(b.IPv4)
				sameLinks, ping := l.WatchLinks(a, b), a.Pinger(b.IPv4)
				time.Sleep(40 * time.Second)
				sameLinks()
				pings := ping.Finish()
				l.Logf("pings: %v", pings)
				l.AtMost("the silence", pings.Silence, 200*time.Millisecond)
				if got.bytes.Load() < 2_400_000 || c.restarts != (got.linkDowns.Load() > 0) || a.Strategy(scriptedName).State != status.Active {
					l.Errorf("%d bytes came, after %d LinkDowns, from %+v", got.bytes.Load(), got.linkDowns.Load(), a.Strategy(scriptedName))
				}

				l.Start(late)
				l.Wait("b has a link to c", func() bool { return b.Peer(late).State == status.Up })
				l.AtMost("reaching a new member", a.Reach(late.IPv4), 3*time.Second)
			})
		})
	}
}

// relaying has node 1 pass all that it gets to node 2, while the others send to it.
func relaying(got *tally) routing.Definition {
	return scripted(func(self routing.NodeID) script {
		if self > 2 {
			return steady(&atomic.Int64{})
		}
		up := false
		return func(now time.Duration, event routing.Event) actions {
			if self == 2 {
				got.note(now, event)
				return nil
			}
			switch e := event.(type) {
			case routing.LinkUp:
				up = up || e.Neighbour == 2
			case routing.LinkDown:
				up = up && e.Neighbour != 2
			case routing.Message:
				if up {
					return actions{routing.Send{To: 2, Data: e.Data}}
				}
			}
			return nil
		}
	})
}

func TestNeighboursCannotMakeARelayBreakItsLimitInBoth(t *testing.T) {
	// Unchecked, three senders would fill the relay's backlog in four seconds.
	const period = 10 * time.Second
	check := func(tb testing.TB, got *tally) {
		if mib := got.bytes.Load() >> 20; mib < 19 || mib > 21 || got.linkDowns.Load() > 0 {
			tb.Errorf("the relay passed on %d MiB, and its link went down %d times", mib, got.linkDowns.Load())
		}
	}
	got := &tally{}
	n := simulate(t, "star", 5, relaying(got))
	if n.Advance(period); n.Err() != nil {
		t.Error(n.Err())
	}
	check(t, got)
	vlab.Run(t, func(l *vlab.Lab) {
		nodes, got := l.Line("relay", "sink"), &tally{}
		for _, name := range []string{"x", "y", "z"} {
			nodes = append(nodes, l.Node(name))
			l.Link(nodes[len(nodes)-1], nodes[0])
		}
		install(nodes, relaying(got))
		l.Start(nodes...)
		time.Sleep(period)
		check(l, got)
	})
}
