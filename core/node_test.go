package core

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/strategies"
	"github.com/plait-mesh/plait/transport/identity"
)

func TestEveryStrategyCarriesTCPThroughTwoRelays(t *testing.T) {
	for _, strategy := range strategies.BuiltIn() {
		t.Run(strategy.Name, func(t *testing.T) {
			t.Parallel()
			line := newMesh(t).line(4, running(strategy.Name))
			a, d := line[0], line[3]
			listener, err := d.ListenTCP(netip.AddrPortFrom(d.credentials.Certificate.Addresses[1].Addr(), 80))
			check(t, err)
			defer listener.Close()
			defer time.AfterFunc(patience, func() { _ = listener.Close() }).Stop()
			conn, err := a.DialContext(t.Context(), "tcp", listener.Addr().String())
			check(t, err)
			sent := bytes.Repeat([]byte("0123456789"), 30_000)
			go func() {
				_, _ = conn.Write(sent) // a failure shows below
				_ = conn.Close()
			}()
			accepted, err := listener.Accept()
			check(t, err)
			defer accepted.Close()
			check(t, accepted.SetDeadline(time.Now().Add(patience)))
			if received, err := io.ReadAll(accepted); err != nil || !bytes.Equal(received, sent) {
				t.Fatalf("received %d of %d bytes: %v", len(received), len(sent), err)
			}

			// A relay has a second to answer, which a slow machine may need for the handshake.
			line[1].reaches(a)
			line[2].reaches(a)
			trace, err := a.Trace(t.Context(), "D")
			check(t, err)
			var path []string
			for _, hop := range trace.Hops {
				path = append(path, hop.Name)
			}
			if !slices.Equal(path, []string{"b", "c", "d"}) || !trace.Reached || trace.Strategy != strategy.Name {
				t.Errorf("trace = %+v", trace)
			}
			if relayed := line[1].Status().Traffic; relayed.Relayed.Bytes < uint64(len(sent)) || relayed.Received.Packets > 0 {
				t.Errorf("the relay's traffic = %+v", relayed)
			}
			report, err := a.Inspect(t.Context(), strategy.Name)
			if text := fmt.Sprint(report); err != nil || len(report.Facts) == 0 || strings.Contains(text, "{node:") {
				t.Errorf("inspection = %s, %v", text, err)
			}
		})
	}
}

func TestFirstPacketIsHeldDuringTheHandshake(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	b := m.member("b").start()
	a, c := m.member("a").dials(b).start(), m.member("c").dials(b).start()
	await(t, "both ends to know each other", func() bool { return a.Status().Members == 3 && c.Status().Members == 3 })
	if sessions := a.Status().Sessions; sessions != 0 {
		t.Fatalf("%d sessions before any traffic", sessions)
	}
	a.flowTo(c).mustBeWhole()
}

func TestKeysRotateUnderTrafficWithNoLoss(t *testing.T) {
	t.Parallel()
	line := newMesh(t).line(3, func(n *testNode) { n.options.rekey = 100 * time.Millisecond })
	a, c := line[0], line[2]
	flow := a.flowTo(c)
	keyring := a.plane.Sessions.Get(c.plane.Identity.ID).Keyring
	for range 8 {
		before := keyring.Sealing()
		await(t, "new keys", func() bool { return keyring.Sealing() != before })
	}
	flow.mustBeWhole()
}

func TestRefusedNodeAndRefuserBothSayWhy(t *testing.T) {
	for name, c := range map[string]struct {
		stranger func(*mesh) *testNode
		reason   string
	}{
		"another CA": {func(m *mesh) *testNode { return newMesh(m.t).member("stranger") }, "from another network"},
		"expired": {func(m *mesh) *testNode {
			return m.enrol(identity.Request{Name: "stranger", Now: time.Now().Add(-3 * time.Hour), Valid: time.Hour})
		}, "the certificate of stranger expired"},
	} {
		for _, strangerDials := range []bool{true, false} {
			t.Run(fmt.Sprint(name, " dials=", strangerDials), func(t *testing.T) {
				t.Parallel()
				m := newMesh(t)
				dialler, listener := m.member("home"), c.stranger(m)
				if strangerDials {
					dialler, listener = listener, dialler
				}
				dialler.dials(listener.start()).start()
				listener.awaitWarning(c.reason)
				await(t, "the dialler to say why", func() bool {
					link := dialler.linkTo(listener)
					return link.State == status.Down && strings.Contains(link.Error, c.reason)
				})
				for _, n := range []*testNode{dialler, listener} {
					await(t, "the reason in the log", func() bool { return strings.Contains(n.output.String(), c.reason) })
					if members := n.Status().Members; members != 1 {
						t.Errorf("%s knows %d members", n.name, members)
					}
				}
			})
		}
	}
}

func TestPeerUnderAnotherNameIsRefused(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	b, a := m.member("b").start(), m.member("a")
	a.config.Peers = []config.Peer{{Name: "office", Address: b.peer().Address}}
	a.start()
	await(t, "the error", func() bool { return strings.Contains(a.Peers()[0].Error, "b answered in place of office") })
}

func TestPanicRestartsOnlyThatActor(t *testing.T) {
	t.Parallel()
	line := newMesh(t).line(3)
	a, b, c := line[0], line[1], line[2]
	links := []status.Peer{b.linkTo(a), b.linkTo(c)}
	flow := a.flowTo(c)
	restarts := map[string]int{}
	for _, path := range []string{
		"node/links/a", "node/channels/members", "node/channels/strategy:gossip", "node/strategies/gossip",
		"node/links/accept:tcp", "node/links/dial:a", "node/services/sessions", "node/services/members", "node/services/roster",
	} {
		if !b.tree.Sabotage(path) {
			t.Fatalf("no actor at %s in %v", path, b.Actors())
		}
		restarts[path] = 1
		await(t, path+" to restart", func() bool {
			return slices.ContainsFunc(b.Actors(), func(actor status.Actor) bool { return actor.Path == path && actor.Restarts == 1 && actor.Running })
		})
		flow.pass(10)
	}
	flow.pass(150) // longer than dropped routes linger
	flow.mustBeWhole()

	for _, actor := range b.Actors() {
		if actor.Restarts != restarts[actor.Path] || (actor.Error == "sabotage") != (actor.Restarts > 0) {
			t.Errorf("actor = %+v", actor)
		}
	}
	if !b.linkTo(a).Since.Equal(links[0].Since) || !b.linkTo(c).Since.Equal(links[1].Since) {
		t.Error("a link was reset")
	}
	if log := b.output.String(); !strings.Contains(log, "cause=sabotage") || !strings.Contains(log, "actor.") {
		t.Error("the log lacks the cause or the stack")
	}
}

func TestNodesThatDialEachOtherAtOnceEndWithOneLink(t *testing.T) {
	t.Parallel()
	for range 10 {
		m := newMesh(t)
		a, b := m.member("a").start(), m.member("b").start()
		toA, toB := []config.Peer{a.peer()}, []config.Peer{b.peer()}
		done := make(chan error)
		go func() {
			_, err := a.tryReload(func(c *config.Config) { c.Peers = toB })
			done <- err
		}()
		b.reload(func(c *config.Config) { c.Peers = toA })
		check(t, <-done)

		// One connection has a listen address at exactly one of its ends.
		await(t, "one link", func() bool {
			out, back := a.linkTo(b), b.linkTo(a)
			return out.State == status.Up && back.State == status.Up && (out.Address == toB[0].Address) != (back.Address == toA[0].Address) &&
				len(a.plane.Lanes.All()) == 1 && len(b.plane.Lanes.All()) == 1
		})
		a.reaches(b)
		a.Close()
		b.Close()
	}
}

func TestRestartedNodeRejoinsWithNewKeys(t *testing.T) {
	t.Parallel()
	line := newMesh(t).line(3)
	a, c := line[0], line[2]
	a.flowTo(c).mustBeWhole()
	c.Close()
	c.start()
	a.reaches(c)
	a.flowTo(c).mustBeWhole()
}

// It runs alone, since a goodbye has only a quarter of a second to leave.
func TestCloseTellsNeighboursAndRemovesTheSocket(t *testing.T) {
	line := newMesh(t).line(2)
	a, b := line[0], line[1]
	if info, err := os.Stat(a.config.Admin.Socket); err != nil || info.Mode().Perm() != 0o600 {
		t.Fatalf("socket = %v, %v", info, err)
	}
	a.Close()
	check(t, a.Run(t.Context()))
	await(t, "the goodbye", func() bool { return strings.Contains(b.output.String(), "it is shutting down") })
	if _, err := os.Stat(a.config.Admin.Socket); !os.IsNotExist(err) {
		t.Errorf("the socket is still there: %v", err)
	}
	if actors := a.Actors(); len(actors) > 0 {
		t.Errorf("actors remain: %v", actors)
	}
}

func TestNodeThatOnlyDialsUsesUDP(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	b, a := m.member("b").start(), m.member("a")
	a.config.Listen = nil
	a.dials(b).start()
	await(t, "UDP both ways", func() bool { return a.linkTo(b).Carrier == status.UDP && b.linkTo(a).Carrier == status.UDP })
	a.reaches(b)
}

func TestStartErrorsSayWhatToDo(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	a := m.member("a").start()
	taken := m.member("b")
	taken.config.Listen = a.Status().Listen
	unknown := m.member("c")
	running("gosip")(unknown)
	for want, n := range map[string]*testNode{"a node is already running": a, "the port is in use": taken, `"gossip"?`: unknown} {
		if _, err := Start(t.Context(), n.config, n.options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := os.Stat(a.config.Admin.Socket); err != nil {
		t.Errorf("the second start took the first one's socket: %v", err)
	}
}

func TestTopologyHasEveryLinkUnderAnyStrategy(t *testing.T) {
	t.Parallel()
	line := newMesh(t).line(3, running("tcup"))
	await(t, "both links", func() bool { return len(line[0].Topology().Links) == 2 })
	graph := line[0].Topology()
	var links []string
	for _, link := range graph.Links {
		links = append(links, fmt.Sprint(graph.Nodes[link.A].ID, graph.Nodes[link.B].ID, link.RoundTrip > 0))
	}
	if want := []string{"abtrue", "bctrue"}; !slices.Equal(links, want) {
		t.Errorf("links = %v, want %v", links, want)
	}
}
