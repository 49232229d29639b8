package tcup

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
)

const (
	self  routing.NodeID = 5
	upper routing.Label  = 1 << 31
)

// bench drives one node by hand.
type bench struct {
	*testing.T
	node *node
	now  time.Duration
}

// sent is what one event made the node say, by neighbour.
type sent map[routing.NodeID]message

func newBench(t *testing.T, settings routing.Settings, neighbours ...routing.NodeID) *bench {
	b, all := &bench{T: t, node: &node{}}, Definition().Defaults()
	maps.Copy(all, settings)
	b.handle(routing.Start{Self: self, Seed: 1, Settings: all})
	for _, id := range neighbours {
		b.handle(routing.LinkUp{Neighbour: id, Cost: time.Millisecond, Endpoints: []string{fmt.Sprintf("192.0.2.%d:7524", id)}})
	}
	return b
}

func (b *bench) handle(e routing.Event) sent {
	said := sent{}
	for _, a := range b.node.Handle(b.now, e) {
		if s, ok := a.(routing.Send); ok {
			m, err := decode(s.Data)
			if err != nil {
				b.Fatalf("sent %x: %v", s.Data, err)
			}
			said[s.To] = m
		}
	}
	return said
}

func (b *bench) hear(from routing.NodeID, m message) sent {
	return b.handle(routing.Message{From: from, Data: m.encode()})
}

func (b *bench) did(a routing.Action) bool {
	return slices.ContainsFunc(b.node.actions, func(got routing.Action) bool { return reflect.DeepEqual(got, a) })
}

func (b *bench) wantTo(said sent, neighbours ...routing.NodeID) {
	b.Helper()
	if got := slices.Sorted(maps.Keys(said)); !slices.Equal(got, neighbours) {
		b.Fatalf("sent %+v, want messages to %v", said, neighbours)
	}
}

func (b *bench) wantError(m message, channel routing.Label, number uint32) {
	b.Helper()
	if m.kind != callError || m.channel != channel || m.errorNumber != number {
		b.Errorf("sent %+v, want Call Error %d on channel %d", m, number, channel)
	}
}

var (
	passing  = message{kind: callUp, id: 2, hops: 3, to: 99, from: 50, timeout: 7000, channel: 11}
	incoming = message{kind: callUp, id: 2, hops: 3, to: self, from: 50, timeout: 7000, channel: 11}
	joined   = message{kind: broadcast, id: 2, hops: 3, to: routing.Everyone, from: 99}
)

// relay sets up a call from neighbour 2, on channel 11, to neighbour 8.
func (b *bench) relay() routing.Label {
	out := b.hear(2, passing)[8].channel
	b.hear(8, message{kind: callEstablish, channel: out})
	return out
}

func TestBroadcastLeavesOnAllOtherLinksWithOneHopLess(t *testing.T) {
	b := newBench(t, nil, 2, 3, 8)
	m := joined
	m.data = []byte("kept")
	said := b.hear(2, m)
	b.wantTo(said, 3, 8)
	if m.hops--; !reflect.DeepEqual(said[3], m) {
		t.Errorf("forwarded %+v, want %+v", said[3], m)
	}
}

func TestFloodStopsAtNoHopsAndAtItsDestination(t *testing.T) {
	b := newBench(t, nil, 2, 8)
	b.wantTo(b.hear(2, message{kind: broadcast, id: 2, to: routing.Everyone, from: 50}))
	b.wantTo(b.hear(2, message{kind: callUp, id: 4, to: 99, from: 50, channel: 11}))
	b.wantTo(b.hear(2, message{kind: broadcast, id: 6, hops: 3, to: self, from: 50}))
	b.wantTo(b.hear(2, message{kind: broadcast, id: 8, hops: 3, to: 99, from: 50}), 8)
}

func TestDuplicatesArePrunedUntilTheirKeyExpires(t *testing.T) {
	b := newBench(t, nil, 2, 8)
	b.wantTo(b.hear(2, joined), 8)
	b.wantTo(b.hear(8, joined))
	b.now += memory
	b.wantTo(b.hear(8, joined), 2)
}

func TestCallUpGetsAChannelFromTheSendersHalf(t *testing.T) {
	b := newBench(t, nil, 2, 3, 8)
	said := b.hear(2, passing)
	b.wantTo(said, 3, 8)
	if said[3].channel&upper == 0 || said[8].channel&upper != 0 {
		t.Errorf("channels %x to a lower id and %x to a higher", said[3].channel, said[8].channel)
	}
	want := passing
	if want.hops, want.channel = 2, said[8].channel; !reflect.DeepEqual(said[8], want) || len(b.node.actions) != 2 {
		t.Errorf("did %+v, want only to send %+v", b.node.actions, want)
	}
	want.id += 2
	want.channel = 12 // from the half of node 5, not 8
	b.wantTo(b.hear(8, want))
}

func TestEstablishJoinsTwoChannelsInBothDirections(t *testing.T) {
	b := newBench(t, nil, 2, 8)
	out := b.hear(2, passing)[8].channel
	if m := b.hear(8, message{kind: callEstablish, channel: out})[2]; m.kind != callEstablish || m.channel != 11 {
		t.Errorf("passed back %+v", m)
	}
	idle := 21 * time.Second
	if !b.did(routing.SetLabel{From: 2, In: 11, To: 8, Out: out, Idle: idle}) || !b.did(routing.SetLabel{From: 8, In: out, To: 2, Out: 11, Idle: idle}) {
		t.Errorf("did %+v", b.node.actions)
	}
}

func TestCalleeAnswersAndRoutesOnceTheCallIsWhole(t *testing.T) {
	b := newBench(t, nil, 2, 8)
	route := routing.SetRoute{Destination: 50, Via: 2, Label: 11, Idle: 7 * time.Second}
	said := b.hear(2, incoming)
	if b.wantTo(said, 2); said[2].kind != callEstablish || b.did(route) {
		t.Fatalf("did %+v", b.node.actions)
	}
	b.wantTo(b.handle(routing.Demand{Destination: 50}))
	if b.hear(2, message{kind: unicast, channel: 11, data: []byte{byte(circuit.Ready)}}); !b.did(route) {
		t.Errorf("did %+v, want a route with the Call Up's timeout", b.node.actions)
	}
}

func TestUnicastChangesOnlyItsChannel(t *testing.T) {
	b := newBench(t, nil, 2, 3, 8)
	out := b.relay()
	m := message{kind: unicast, id: 77, hops: 9, channel: 11, data: []byte("data")}
	b.wantError(b.hear(3, m)[3], 11, 2) // the same id on another link is another channel
	said := b.hear(2, m)
	if m.channel = out; !reflect.DeepEqual(said, sent{8: m}) {
		t.Errorf("relayed %+v", said)
	}
}

func TestHangUpAndCallErrorAreRelayedAndDestroyTheCall(t *testing.T) {
	for _, m := range []message{{kind: hangUp, channel: 11}, {kind: callError, channel: 11, errorNumber: 1}} {
		b := newBench(t, nil, 2, 8)
		out := b.relay()
		if got := b.hear(2, m)[8]; got.kind != m.kind || got.channel != out || got.errorNumber != m.errorNumber {
			t.Errorf("relayed %+v as %+v", m, got)
		}
		if !b.did(routing.DropLabel{From: 2, In: 11}) || !b.did(routing.DropLabel{From: 8, In: out}) {
			t.Errorf("did %+v", b.node.actions)
		}
		b.wantTo(b.hear(2, m))
	}
}

func TestErrorNoLink(t *testing.T) {
	b := newBench(t, nil, 2, 8)
	b.relay()
	b.wantError(b.handle(routing.LinkDown{Neighbour: 8})[2], 11, 1)
}

func TestErrorNoCallOnceAHalfOpenCallExpires(t *testing.T) {
	b := newBench(t, nil, 2, 8)
	out := b.hear(2, passing)[8].channel
	b.now += memory
	b.wantError(b.hear(8, message{kind: callEstablish, channel: out})[8], out, 2)
}

func TestErrorSendErrorWhenTheWayBackHasGone(t *testing.T) {
	b := newBench(t, nil, 2, 8)
	out := b.hear(2, passing)[8].channel
	b.handle(routing.LinkDown{Neighbour: 2})
	b.handle(routing.LinkUp{Neighbour: 2, Cost: time.Millisecond})
	b.wantError(b.hear(8, message{kind: callEstablish, channel: out})[8], out, 3)
}

func TestErrorDeniedTravelsBackAlongTheHalfOpenCall(t *testing.T) {
	b := newBench(t, routing.Settings{"max_calls": routing.Int(2)}, 2, 8)
	b.hear(2, incoming)
	second := incoming
	second.from, second.channel = 51, 12
	b.wantError(b.hear(2, second)[2], 12, 4)

	b = newBench(t, nil, 2, 8)
	out := b.hear(2, passing)[8].channel
	b.wantError(b.hear(8, message{kind: callError, channel: out, errorNumber: 4})[2], 11, 4)
}

func TestErrorDuplicateForAChannelInUse(t *testing.T) {
	b := newBench(t, nil, 2, 8)
	out := b.relay()
	said := b.hear(2, incoming)
	b.wantError(said[2], 11, 5)
	b.wantError(said[8], out, 5)
}

func TestRetryWidensTheHopCountAndThenGivesUp(t *testing.T) {
	b := newBench(t, nil, 2)
	retry := routing.TimerFired{Timer: dialTimers + 99}
	got := []uint8{b.handle(routing.Demand{Destination: 99})[2].hops, b.handle(retry)[2].hops, b.handle(retry)[2].hops}
	if want := []uint8{3, 15, 254}; !slices.Equal(got, want) {
		t.Errorf("hops %v, want %v", got, want)
	}
	if b.wantTo(b.handle(retry)); !b.did(routing.Unreachable{Destination: 99, For: circuit.FirstMark}) {
		t.Fatalf("did %+v", b.node.actions)
	}
	if b.hear(2, joined); !b.did(routing.Unreachable{Destination: 99}) {
		t.Error("a joining node's broadcast leaves it unreachable")
	}
}

func TestCallUpFollowsAFreshTrailBeforeItFloods(t *testing.T) {
	b := newBench(t, nil, 2, 8)
	b.hear(8, joined)
	b.wantTo(b.handle(routing.Demand{Destination: 99}), 8)
	b.wantTo(b.handle(routing.TimerFired{Timer: dialTimers + 99}), 2, 8)

	b = newBench(t, nil, 2, 8)
	b.hear(8, joined)
	b.now += memory
	b.wantTo(b.handle(routing.Demand{Destination: 99}), 2, 8)

	b = newBench(t, routing.Settings{"steer": routing.Bool(false)}, 2, 8)
	b.hear(8, joined)
	b.wantTo(b.handle(routing.Demand{Destination: 99}), 2, 8)
}

func TestFloodsArePaced(t *testing.T) {
	for uptime, burst := range map[time.Duration]int{0: firstBurst, time.Second: floodBurst} {
		b, floods := newBench(t, nil, 2), 0
		b.now = uptime
		for to := range routing.NodeID(100) {
			floods += len(b.handle(routing.Demand{Destination: 100 + to}))
		}
		if floods != burst {
			t.Errorf("%d floods at once after %s, want %d", floods, uptime, burst)
		}
		b.now += floodPause
		b.wantTo(b.handle(routing.TimerFired{Timer: paceTimer}), 2)
	}
}

func TestLinkStateDeclaresEachLinkToTheOtherNeighbours(t *testing.T) {
	said := newBench(t, nil, 2, 8).handle(routing.TimerFired{Timer: announceTimer})
	for to, want := range map[routing.NodeID]string{2: "192.0.2.8:7524", 8: "192.0.2.2:7524"} {
		m := said[to]
		if got, _ := decodeAddress(m.addressType, m.data); got != want || m.hops != 2 || m.distance != 1 || m.from != self {
			t.Errorf("told %d of %s in %+v", to, got, m)
		}
	}
}

func TestLinkStateTradesHopsForDistanceAndNeverReachesItsSubject(t *testing.T) {
	b := newBench(t, nil, 2, 8)
	m := linkStateOf("far.test:1")
	m.hops = 200
	if got := b.hear(2, m)[8]; got.hops != 1 || got.distance != 2 {
		t.Errorf("forwarded %+v", got)
	}
	b.wantTo(b.hear(2, linkStateOf("192.0.2.8:7524")))
}

func TestCachedAddressesAreDialledWhenLinksAreLost(t *testing.T) {
	b := newBench(t, nil, 2)
	addresses := []string{"a.test:80", "192.0.2.1:7524", "[2001:db8::1]:7524"}
	for _, address := range addresses {
		b.hear(2, linkStateOf(address))
	}
	if b.handle(routing.LinkDown{Neighbour: 2}); !b.did(routing.SetTimer{Timer: relinkTimer, After: firstRelinkPause}) {
		t.Fatalf("did %+v", b.node.actions)
	}
	b.handle(routing.TimerFired{Timer: relinkTimer})
	for _, address := range addresses {
		if !b.did(routing.Connect{Endpoint: address}) {
			t.Errorf("%s was not dialled", address)
		}
	}
	b.handle(routing.LinkUp{Neighbour: 9, Cost: time.Millisecond})
	if b.handle(routing.TimerFired{Timer: relinkTimer}); len(b.node.actions) > 0 {
		t.Errorf("with a link again, did %+v", b.node.actions)
	}
}

func TestALyingNeighbourFillsOnlyItsShare(t *testing.T) {
	b := newBench(t, nil, 2, 3, 8)
	honest := linkStateOf("honest.test:1")
	honest.distance = 3
	b.hear(3, honest)
	for i := range uint32(maxRemembered/2 + 1000) {
		m := passing
		if i < 2*maxCached {
			m = linkStateOf(fmt.Sprintf("lie%d.test:1", i))
		}
		m.from = routing.NodeID(1000 + i)
		b.node.Handle(0, routing.Message{From: 2, Data: m.encode()})
	}
	n := b.node
	if most := max(n.seen.Len(0)-1, n.trails.Len(0), n.halfOpen.Len(0)); most > maxRemembered/2 || len(n.cache.entries) != maxCached {
		t.Errorf("it caused %d entries in one table, and %d addresses", most, len(n.cache.entries))
	}
	if n.cache.entries[maxCached-1].address != "honest.test:1" {
		t.Error("it crowded out another's address")
	}
	b.wantTo(b.hear(3, passing), 2, 8)
}
