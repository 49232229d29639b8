package vlab

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

func startedPair(l *Lab) (a, b *Node) {
	a, b = l.Node("a"), l.Node("b")
	l.Link(a, b)
	l.Start(a, b)
	l.AwaitLinks(a, b)
	a.Reach(b.IPv4)
	return a, b
}

func TestEachEndOfANodeLooksDifferentToItsNeighbour(t *testing.T) {
	for name, test := range map[string]struct {
		end   func(*Node)
		heard string // at once
	}{
		"stop":      {(*Node).Stop, "shutting down"},
		"kill":      {(*Node).Kill, "connection reset"},
		"power off": {(*Node).PowerOff, ""},
	} {
		t.Run(name, func(t *testing.T) {
			Run(t, func(l *Lab) {
				a, b := startedPair(l)
				wire := l.Between(a, b)
				before := wire.From(b).Bytes()
				test.end(b)
				time.Sleep(20 * ms)
				if test.heard == "" && (wire.From(b).Bytes() != before || a.Peer(b).State != status.Up) || a.Logged(test.heard) == 0 {
					l.Errorf("a sees %+v", a.Peer(b))
				}
				l.Start(b)
				a.Reach(b.IPv4)
			})
		})
	}
}

func TestAPauseHoldsPacketsAndLosesNone(t *testing.T) {
	Run(t, func(l *Lab) {
		a, b := startedPair(l)
		ping, control := a.Pinger(b.IPv4), a.Pinger(l.Bare(a, b))
		b.Pause(300 * ms)
		ping.Await(100)
		if got, bare := ping.ExpectNoLoss(), control.ExpectNoLoss(); !within(got.Silence, 300*ms, 310*ms) || bare.Silence != pingPeriod {
			l.Errorf("through the node: %v; to its host: %v", got, bare)
		}
	})
}

func TestTrafficCrossesFromOneLANToAnother(t *testing.T) {
	Run(t, func(l *Lab) {
		site := func(name string) (*Node, *Host, netip.Addr) {
			pc := l.Host(name + "-pc")
			lan := l.LAN(pc)
			router := l.Enrol(identity.Request{Name: name, Subnets: []netip.Prefix{lan.Prefix}})
			pc.Gateway(lan.Join(router))
			return router, pc, lan.Port(pc).Address()
		}
		east, near, _ := site("east")
		west, far, address := site("west")
		l.Link(east, west)
		l.Start(east, west)
		near.Reach(address)
		stream := near.Stream(far, address, 8e6)
		time.Sleep(time.Second)
		if transfer := stream.Stop(); transfer.Bytes < 990e3 {
			l.Error(transfer)
		}
	})
}

func TestTheFirewallReadsTheLabsPackets(t *testing.T) {
	Run(t, func(l *Lab) {
		a, b := startedPair(l)
		b.Reload(func(c *config.Config) {
			c.Firewall = &config.Firewall{Allow: []config.Rule{{Protocol: config.ProtocolTCP}}}
		})
		stream := a.Stream(b, b.IPv4, 1e6)
		if a.Ping(b.IPv4, pingSize, time.Second) || !b.Ping(a.IPv4, pingSize, time.Second) || stream.Stop().Bytes == 0 {
			l.Error("want TCP and replies let in, and pings kept out")
		}
	})
}

func TestRouteChangesAreCounted(t *testing.T) {
	Run(t, func(l *Lab) {
		a, b := startedPair(l)
		changes := a.WatchRoute(b)
		b.Stop()
		time.Sleep(5 * time.Second)
		l.Start(b)
		time.Sleep(5 * time.Second)
		if got := changes(); len(got) != 2 || got[0].To.Via != "" || got[1].To.Via != "b" {
			l.Errorf("the route changed %v", got)
		}
	})
}

func TestALeftoverGoroutineIsSeen(t *testing.T) {
	Run(t, func(l *Lab) {
		before, release := len(l.Goroutines()), make(chan struct{})
		defer close(release)
		go func() { <-release }()
		if after := len(l.Goroutines()); after != before+1 {
			l.Errorf("%d goroutines became %d", before, after)
		}
	})
}

func TestTheReportIsBoundedAndKeepsTheFaults(t *testing.T) {
	t.Setenv("PLAIT_LOG", "")
	Run(t, func(l *Lab) {
		a, b := startedPair(l)
		l.Between(a, b).To(b).Cut()
		for i := range 3 * keptLines {
			l.journal.log("a", fmt.Appendf(nil, "time=then level=INFO msg=filler number=%d\n", i))
		}
		report := l.journal.report()()
		for _, want := range []string{"PLAIT_SEED=", ">>> a–b to b: cut", "a: INFO filler number=14999"} {
			if !strings.Contains(report, want) {
				l.Errorf("the report lacks %q", want)
			}
		}
		if lines := strings.Count(report, "\n"); lines > shownLines+10 || len(l.journal.lines) > 2*keptLines {
			l.Errorf("the report has %d lines, of %d kept", lines, len(l.journal.lines))
		}
	})
}
