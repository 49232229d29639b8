package dataplane

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/routing"
)

func (n *node) mustHaveDropped(reason string, count uint64) {
	n.t.Helper()
	if got := n.drops(); !maps.Equal(got, map[string]uint64{reason: count}) {
		n.t.Errorf("node %d dropped %v, want %d for %s", n.member.ID, got, count, reason)
	}
}

func TestRelayCarriesAPayloadThatItCannotRead(t *testing.T) {
	a, b, c := line(t)
	a.shakeHands(c)
	p := a.packetTo(c, 1380)
	a.send(p, 1)
	in := b.take()
	payload := bytes.Clone(frame.Frame(in).Payload())
	b.receive(in)
	out := c.take()
	if len(in) != len(p)+64 || bytes.Contains(payload, []byte("text")) || !bytes.Equal(frame.Frame(out).Payload(), payload) || b.sink.count > 0 {
		t.Errorf("%d bytes came to the relay, and its payload is readable or was changed", len(in))
	}
	if c.receive(out); !bytes.Equal(c.sink.last, p) || !c.sink.partial {
		t.Errorf("delivered %d bytes, partial %v; drops %v", len(c.sink.last), c.sink.partial, c.drops())
	}
}

func TestLabelsPinAPathWithNoRouteAtTheRelay(t *testing.T) {
	a, b, c := line(t)
	a.shakeHands(c)
	a.apply(routing.SetRoute{Destination: 3, Via: 2, Label: 50})
	a.send(a.packetTo(c, 100), 1)
	b.receive(b.take())
	b.mustHaveDropped("no_label", 1)

	b.apply(routing.SetRoute{Destination: 3, Via: 1}, routing.SetLabel{From: 1, In: 50, To: 3, Out: 60})
	a.send(a.packetTo(c, 100), 1)
	b.receive(b.take())
	f := frame.Frame(c.take())
	if f.Label() != 60 || f.Hops() != routing.MaxHops-1 {
		t.Errorf("label %d, hops %d", f.Label(), f.Hops())
	}
	if c.receive(f); c.sink.count != 1 {
		t.Errorf("not delivered: %v", c.drops())
	}
}

func TestFrameStaysInItsTable(t *testing.T) {
	a, b, c := line(t)
	a.shakeHands(c)
	other := fib.New("other", nil)
	b.editor = other.Edit(0)
	b.apply(routing.SetRoute{Destination: 3, Via: 3})
	for reason, tables := range map[string][]*fib.Table{"unknown_strategy": {other}, "no_route": {other, fib.New("test", nil)}} {
		b.SetTables(tables)
		a.send(a.packetTo(c, 100), 1)
		b.receive(b.take())
		b.mustHaveDropped(reason, 1)
	}
}

func TestLoopEndsAtTheHopLimit(t *testing.T) {
	a, b, c := line(t)
	a.shakeHands(c)
	b.apply(routing.SetRoute{Destination: 3, Via: 1})
	a.send(a.packetTo(c, 100), 1)
	for hop := range routing.MaxHops {
		n := []*node{b, a}[hop%2]
		n.receive(n.take())
	}
	b.mustHaveDropped("hop_limit", 1)
}

func TestDeliveryChecksAddressesAndTheFirewall(t *testing.T) {
	a, b, c := line(t)
	a.shakeHands(c)
	at := func(id routing.NodeID) netip.AddrPort { return netip.AddrPortFrom(addressOf(id), 53) }
	c.Firewall.Store(firewall.New(nil))
	for reason, p := range map[string][]byte{
		"forged_source":     ippackettest.UDP(at(2), at(3)),
		"wrong_destination": ippackettest.UDP(at(1), at(2)),
		"firewall":          ippackettest.UDP(at(1), at(3)),
		"malformed":         []byte("no packet"),
	} {
		a.worker.Send(a.SessionWith(c.member), frame.Packet, p)
		a.worker.Flush()
		b.receive(b.take())
		c.receive(c.take())
		c.mustHaveDropped(reason, 1)
	}
	if c.sink.count > 0 {
		t.Errorf("%d were delivered", c.sink.count)
	}
}

func TestAPacketGetsNoVerdictButItsOwnInABatch(t *testing.T) {
	a, b, c := line(t)
	a.shakeHands(c)
	b.shakeHands(c)
	at := func(id routing.NodeID, port uint16) netip.AddrPort { return netip.AddrPortFrom(addressOf(id), port) }
	c.Firewall.Store(firewall.New([]firewall.Rule{{Protocol: firewall.UDP, Ports: []firewall.PortRange{{First: 53, Last: 53}}}}))
	allowed, closed := ippackettest.UDP(at(1, 9), at(3, 53)), ippackettest.UDP(at(1, 9), at(3, 54))
	var batch [][]byte
	for _, p := range [][]byte{allowed, allowed, closed, closed, allowed} {
		a.send(p, 1)
		b.receive(b.take())
		batch = append(batch, c.take())
	}
	b.send(allowed, 1)
	c.receive(append(batch, c.take())...)
	if drops := c.drops(); c.sink.count != 3 || drops["firewall"] != 2 || drops["forged_source"] != 1 {
		t.Errorf("%d were delivered, and the drops are %v", c.sink.count, drops)
	}
}

func TestOutsidersDatagramsChangeNothing(t *testing.T) {
	a, b, c := line(t)
	a.shakeHands(c)
	a.send(a.packetTo(c, 100), 1)
	genuine := b.take()

	random, hostile := rand.NewChaCha8([32]byte{}), 0
	for at := range frame.HeaderSize {
		altered := bytes.Clone(genuine)
		altered[at] ^= 0x10
		junk := make([]byte, at*20)
		_, _ = random.Read(junk)
		b.receive(altered, bytes.Clone(genuine[:at]), junk, append(bytes.Clone(genuine[:4]), junk...))
		hostile += 4
	}
	for _, count := range b.drops() {
		hostile -= int(count)
	}
	if relayed := b.Traffic().Relayed.Packets; relayed > 0 || hostile != 0 || len(b.Sessions.All()) > 0 {
		t.Errorf("%d were relayed, and %d not counted", relayed, hostile)
	}

	b.receive(bytes.Clone(genuine), bytes.Clone(genuine))
	b.mustHaveDropped("replayed", 1)
	if c.receive(c.take()); c.sink.count != 1 {
		t.Errorf("the genuine frame was not delivered: %v", c.drops())
	}
}

func TestRelayCanNeitherAlterNorRepeatNorImpersonate(t *testing.T) {
	a, b, c := line(t)
	a.shakeHands(c)
	a.send(a.packetTo(c, 100), 1)
	genuine := b.take()
	pass := func(edit func(frame.Frame)) {
		f := frame.Frame(bytes.Clone(genuine))
		edit(f)
		b.inject(c, f)
		c.receive(c.take())
	}
	pass(func(f frame.Frame) { f.Payload()[5] ^= 1 })
	pass(func(f frame.Frame) { f.SetSession(frame.Packet, f.Key(), f.Counter()) })
	c.mustHaveDropped("unauthentic", 2)
	pass(func(f frame.Frame) { f.SetEnds(f.Table(), 2, 3) })
	c.mustHaveDropped("no_session", 1)
	pass(func(frame.Frame) {})
	pass(func(frame.Frame) {})
	if c.mustHaveDropped("replayed", 1); c.sink.count != 1 {
		t.Errorf("%d were delivered, want 1", c.sink.count)
	}
}

func TestForgedHandshakesTakeNoTurnFromATrueOne(t *testing.T) {
	a, b, c := line(t)
	// The relay vouches for its own messages, and puts the first node's name on them.
	message := b.SessionWith(c.member).Keyring.AppendMAC([]byte("forged"))
	forged := frame.Frame(append(make([]byte, frame.HeaderSize), message...))
	forged.SetEnds(b.table.ID, a.member.ID, c.member.ID)
	forged.SetSession(frame.Initiation, 0, 0)
	for range 2 * controlsPerSecond {
		b.inject(c, forged)
		c.receive(c.take())
	}
	a.worker.SendHandshake(a.SessionWith(c.member), frame.Initiation, []byte("true"))
	a.worker.Flush()
	b.receive(b.take())
	c.receive(c.take())
	if drops := c.drops(); len(c.posted) != 1 || string(c.posted[0].Payload) != "true" || drops["unauthentic"] != 2*controlsPerSecond {
		t.Errorf("%d control frames were posted, and the drops are %v", len(c.posted), drops)
	}
}

// The relay has seen a true handshake go by, with its MAC, and sends it on again and again.
func TestReplayedHandshakesTakeNoTurnFromATrueOne(t *testing.T) {
	a, b, c := line(t)
	ours, theirs := a.SessionWith(c.member).Keyring, c.SessionWith(a.member).Keyring
	var answered int
	c.Post = func(control ControlFrame) bool {
		if control.Type == frame.Response {
			_ = theirs.Finish(0, control.Payload)
		} else if _, err := theirs.Answer(time.Hour, control.Payload); err == nil {
			answered++
		}
		return true
	}
	relay := func(kind frame.Type, message []byte) {
		f := frame.Frame(append(make([]byte, frame.HeaderSize), ours.AppendMAC(message)...))
		f.SetEnds(b.table.ID, a.member.ID, c.member.ID)
		f.SetSession(kind, 0, 0)
		b.inject(c, f)
		c.receive(c.take())
	}
	old := ours.Step(0, keys.Need{Traffic: true})
	relay(frame.Initiation, old)
	relay(frame.Initiation, ours.Step(time.Minute, keys.Need{Traffic: true}))
	fresh := ours.Step(2*time.Minute, keys.Need{Traffic: true})
	for range 2 * controlsPerSecond {
		relay(frame.Initiation, old)
		relay(frame.Response, fresh) // which must not spoil it as an initiation
	}
	relay(frame.Initiation, fresh)
	if drops := c.drops(); answered != 3 || drops["overload"] > 0 {
		t.Errorf("%d initiations were answered, and the drops are %v", answered, drops)
	}
}

func TestHeldPacketsLeaveFirstAndInOrder(t *testing.T) {
	a, b, c := line(t)
	a.send(a.packetTo(c, 100), 1)
	a.send(a.packetTo(c, 101), 1)
	a.shakeHands(c)
	a.send(a.packetTo(c, 102), 1)
	a.worker.Release(a.SessionWith(c.member))
	a.send(a.packetTo(c, 103), 1)
	for size := 100; size <= 103; size++ {
		if got := len(b.take()) - frame.Overhead; got != size {
			t.Fatalf("got the packet of %d bytes, want that of %d", got, size)
		}
	}
	if held := a.heldBytes.Load(); held != 0 {
		t.Errorf("%d bytes still count as held", held)
	}
}

func TestHoldingIsBounded(t *testing.T) {
	a, b, c := line(t)
	a.send(a.packetTo(c, 100), holdPackets+5)
	a.mustHaveDropped("hold_full", 5)
	s := a.SessionWith(c.member)
	s.held[0].since -= keysHoldTime
	a.worker.Release(s)
	a.mustHaveDropped("hold_timeout", 1)
	a.End(s)
	a.mustHaveDropped("no_session", holdPackets-1)

	a.apply(routing.Unreachable{Destination: 2, For: time.Hour})
	a.send(a.packetTo(b, 100), 1)
	a.mustHaveDropped("no_route", 1)
}

func TestRouteChoiceBetweenStrategies(t *testing.T) {
	a, _, _ := line(t)
	with := func(name string, since time.Duration, actions ...routing.Action) *fib.Table {
		made := fib.New(name, nil)
		editor := made.Edit(0)
		for _, action := range actions {
			check(t, editor.Apply(clock.Now()-since, action))
		}
		editor.Commit(clock.Now() - since)
		return made
	}
	route := routing.SetRoute{Destination: 3, Via: 2}
	settled, second, fresh := with("settled", time.Hour, route), with("second", time.Hour, route), with("fresh", -time.Hour, route)
	stale, dead := with("stale", time.Hour, route, routing.DropRoute{Destination: 3}), with("dead", time.Hour, routing.SetRoute{Destination: 3, Via: 9})
	closing := with("closing", time.Hour, route)
	closing.Closing.Store(true)

	for rule, c := range map[string]struct {
		order         []*fib.Table
		current, want *fib.Table
	}{
		"the first in the config":        {[]*fib.Table{settled, second}, nil, settled},
		"a working route is kept":        {[]*fib.Table{settled, second}, second, second},
		"settled before fresh":           {[]*fib.Table{fresh, second}, nil, second},
		"fresh before stale":             {[]*fib.Table{stale, fresh}, stale, fresh},
		"stale before none":              {[]*fib.Table{dead, stale}, dead, stale},
		"none enters a closing table":    {[]*fib.Table{closing}, nil, nil},
		"but traffic may stay in it":     {[]*fib.Table{settled, closing}, closing, closing},
		"a route needs its link to work": {[]*fib.Table{dead}, dead, nil},
	} {
		a.SetTables(c.order)
		if got := a.Route(c.current, 3).Table; got != c.want {
			t.Errorf("%s: got %v", rule, got)
		}
	}
}

// FuzzFrame has a neighbour send anything at all, with a valid hop tag.
func FuzzFrame(f *testing.F) {
	a, b, c := line(f)
	a.shakeHands(c)
	a.send(a.packetTo(c, 100), 1)
	genuine := b.take()
	b.receive(bytes.Clone(genuine))
	c.receive(c.take())
	f.Add(genuine)
	f.Fuzz(func(t *testing.T, data []byte) {
		c.posted = nil
		c.worker.FromStream(c.Neighbours.Get(2), bytes.Clone(data))
		c.receive(bytes.Clone(data))
		if c.sink.count != 1 {
			t.Error("a frame that its source never sealed was delivered")
		}
	})
}
