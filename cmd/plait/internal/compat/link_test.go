//go:build linux

package compat

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// An old node gives up a carrier that is silent for this long, at the most: under
// 4 s until it probes, and then 2 s on UDP or 5 s on TCP.
const (
	oldUDPTimeout = 6 * time.Second
	oldTCPTimeout = 9 * time.Second
)

// withEitherDialling plays a story on two nodes that have not started, of which
// the first dials the second.
func withEitherDialling(t *testing.T, story func(t *testing.T, l *lab.Lab, a, b *lab.Node)) {
	t.Parallel()
	for _, names := range [][]string{{"old", "new"}, {"new", "old"}} {
		t.Run(names[0]+" dials", func(t *testing.T) {
			l := newLab(t)
			pair := l.Line(names...)
			mix(t, pair)
			story(t, l, pair[0], pair[1])
		})
	}
}

// stayUp holds a link through each kind of traffic that liveness tells apart.
func stayUp(t *testing.T, l *lab.Lab, a, b *lab.Node, timeout time.Duration) {
	t.Helper()
	check := watch(t, a, b)
	up := func() bool { return a.Peer(b).State == status.Up && b.Peer(a).State == status.Up }
	a.Reach(b.IPv4)
	oneWay(l, a, b)
	oneWay(l, b, a)
	// The ends keep each other probing for 4 s after the last traffic.
	l.Hold(timeout+5*time.Second, "the idle link is up", up)
	if !b.Ping(a.IPv4, 84, lab.Patience) {
		t.Error("the first ping after the pause was lost")
	}
	if near, far := a.Peer(b).RTTMs, b.Peer(a).RTTMs; near <= 0 || far <= 0 {
		t.Errorf("the ends measure round trips of %v and %v ms", near, far)
	}
	check()
}

// oneWay sends datagrams that nothing answers for 1.5 s, and waits for each.
func oneWay(l *lab.Lab, from, to *lab.Node) {
	receiver := to.ListenUDP(netip.AddrPortFrom(to.IPv4, 0))
	at := netip.MustParseAddrPort(receiver.LocalAddr().String())
	sender, err := from.Connect("udp", at, lab.Patience)
	l.Check(err, "connect")
	defer sender.Close()
	pace := time.NewTicker(10 * time.Millisecond)
	defer pace.Stop()
	for i := range 150 {
		<-pace.C
		_, err := sender.Write([]byte(lab.Marker))
		l.Check(err, "send")
		_ = receiver.SetReadDeadline(time.Now().Add(lab.Patience))
		_, err = receiver.Read(make([]byte, len(lab.Marker)))
		l.Check(err, fmt.Sprintf("receive datagram %d from %s", i, from.Name))
	}
}

func TestAMixedLinkStaysUpOnUDP(t *testing.T) {
	withEitherDialling(t, func(t *testing.T, l *lab.Lab, a, b *lab.Node) {
		startLine(l, a, b)
		stayUp(t, l, a, b, oldUDPTimeout)
	})
}

func TestAMixedLinkMovesToTCPStaysUpAndReturns(t *testing.T) {
	withEitherDialling(t, func(t *testing.T, l *lab.Lab, a, b *lab.Node) {
		startLine(l, a, b)
		links, wire := lab.Links(a, b), l.Between(a, b)
		stream := a.Stream(b, b.IPv4, 1e6)
		wire.Drop(lab.UDP)
		awaitCarrier(a, b, status.TCP)
		stream.Stop()
		b.SendTCP(a, a.IPv4, 5e6)
		stayUp(t, l, a, b, oldTCPTimeout)

		wire.Heal()
		ping := a.Pinger(b.IPv4)
		awaitCarrier(a, b, status.UDP)
		ping.Await(20)
		expectNoLoss(t, ping)
		if after := lab.Links(a, b); !maps.Equal(links, after) {
			t.Errorf("the link was reset:\nbefore %v\nafter  %v", links, after)
		}
	})
}

func TestAMixedLinkSplitsFramesForANarrowPath(t *testing.T) {
	withEitherDialling(t, func(t *testing.T, l *lab.Lab, a, b *lab.Node) {
		l.Between(a, b).Drop(lab.Over(1280))
		startLine(l, a, b)
		check := watch(t, a, b)
		a.SendTCP(b, b.IPv4, 2e6)
		b.SendTCP(a, a.IPv6, 2e6)
		check()
	})
}

func TestAMixedLinkOutlivesACrashAndANewAddressAtEitherEnd(t *testing.T) {
	withEitherDialling(t, func(t *testing.T, l *lab.Lab, a, b *lab.Node) {
		startLine(l, a, b)
		for _, n := range []*lab.Node{a, b} {
			reachAll(a, b)
			n.Kill()
			l.Start(n)
		}
		ping := a.Pinger(b.IPv4)
		for _, n := range []*lab.Node{a, b} {
			awaitCarrier(a, b, status.UDP)
			ping.Await(20)
			l.Between(a, b).Port(n).Roam()
			ping.Await(100)
		}
		expectNothingMisread(t, a, b)
	})
}

// An old node grants no credit and acknowledges no message, so a sender that waits
// for either stops here. Under PLAIT_SWEEP=full the session's keys are renewed too.
func TestSweepOfMessagesOnAMixedLink(t *testing.T) {
	withEitherDialling(t, func(t *testing.T, l *lab.Lab, a, b *lab.Node) {
		// The plugin sends 256 KiB a second, half of what an old node reads.
		seconds := 12
		if os.Getenv("PLAIT_SWEEP") == "full" {
			seconds = 150
		}
		source, err := filepath.Abs("testdata/counter.go")
		l.Check(err, "find the plugin")
		mix(t, []*lab.Node{a, b}, plugin("counter", lab.BuildIn(t, lab.ReleaseSource(t), source)), lab.Strategy("gossip"))
		startLine(l, a, b)
		check := watch(t, a, b)
		a.Reach(b.IPv4)
		ping := a.Pinger(b.IPv4)
		for _, n := range []*lab.Node{a, b} {
			limit := lab.Patience + 2*time.Duration(seconds)*time.Second
			l.WaitFor(limit, n.Name+" has had all messages in order, and a full record", func() bool {
				facts := map[string]int{}
				for _, fact := range n.Inspect("counter").Facts {
					facts[fact.Name], _ = strconv.Atoi(fact.Value)
				}
				if facts["faults"] > 0 {
					t.Fatalf("%s had a message out of turn, or lost the link: %v", n.Name, facts)
				}
				return facts["bytes"] >= seconds<<18 && facts["records"] > 1
			})
		}
		expectNoLoss(t, ping)
		check()
	})
}
