package tcup

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

// network notes, for each node, the messages that it has received.
type network struct {
	*sim.Network
	heard map[int][]message
}

// quietNetwork has been up for long enough that no trails are left.
func quietNetwork(t *testing.T, spec string, o sim.Options) *network {
	t.Helper()
	n := &network{heard: map[int][]message{}}
	o.Observe = func(node int, event routing.Event, _ []routing.Action) {
		if e, ok := event.(routing.Message); ok {
			m, _ := decode(e.Data)
			n.heard[node] = append(n.heard[node], m)
		}
	}
	g, err := topology.Generate(spec, 1)
	if err == nil {
		n.Network, err = sim.New(g, Definition(), o)
	}
	if err != nil {
		t.Fatal(err)
	}
	n.Advance(2 * memory)
	clear(n.heard)
	return n
}

func (n *network) thatHeard(k kind, errorNumber uint32) (nodes []int) {
	for node := range n.Len() {
		if slices.ContainsFunc(n.heard[node], func(m message) bool { return m.kind == k && m.errorNumber == errorNumber }) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

func TestSilentAtRest(t *testing.T) {
	n := quietNetwork(t, "grid:3x3", sim.Options{})
	if n.Advance(time.Hour); len(n.heard) > 0 {
		t.Errorf("heard %v", n.heard)
	}
}

func TestNearCallsStayNear(t *testing.T) {
	n := quietNetwork(t, "line:30", sim.Options{})
	n.Deliver(10, 13)
	if n.Advance(time.Second); !slices.Equal(n.thatHeard(callUp, 0), []int{6, 7, 8, 9, 11, 12, 13}) {
		t.Errorf("the Call Up reached %v", n.thatHeard(callUp, 0))
	}
}

func TestIdleCallHangsUpAllAlongItsPath(t *testing.T) {
	n := quietNetwork(t, "line:6", sim.Options{})
	n.Deliver(0, 4)
	// The host sees the last use up to a quarter of the timeout late.
	if n.Advance(76 * time.Second); !slices.Equal(n.thatHeard(hangUp, 0), []int{0, 1, 2, 3, 4}) {
		t.Errorf("Hang Up reached %v", n.thatHeard(hangUp, 0))
	}
}

func TestCutSendsCallErrorBothWaysAndTheCallIsRedialled(t *testing.T) {
	n := quietNetwork(t, "ring:12", sim.Options{})
	n.Deliver(0, 5)
	n.Advance(time.Second)
	n.Cut(2, 3)
	if n.Advance(10 * time.Millisecond); !slices.Equal(n.thatHeard(callError, 1), []int{0, 1, 4, 5}) {
		t.Errorf("Call Error reached %v", n.thatHeard(callError, 1))
	}
	if trip := n.Deliver(0, 5); !slices.Equal(trip.Hops, []int{0, 11, 10, 9, 8, 7, 6, 5}) || trip.Wait != 70*time.Millisecond {
		t.Errorf("the redial took %v after %s, want the other way round after one round trip", trip.Hops, trip.Wait)
	}
}

func TestOfCrossedCallsThatOfTheHigherIDIsADuplicate(t *testing.T) {
	n := quietNetwork(t, "line:3", sim.Options{})
	n.Inject(0, routing.Demand{Destination: 3})
	n.Inject(2, routing.Demand{Destination: 1})
	n.Advance(5 * time.Second)
	if len(n.thatHeard(callError, 5)) == 0 || len(n.Labels(0)) != 1 || n.Labels(0)[0].In&upper != 0 {
		t.Errorf("%v heard of a duplicate, and the lower id has %+v", n.thatHeard(callError, 5), n.Labels(0))
	}
}

func TestANewLinkAnywhereRetriesADial(t *testing.T) {
	n := quietNetwork(t, "line:8", sim.Options{Delay: time.Millisecond})
	n.Cut(3, 4)
	n.Inject(0, routing.Demand{Destination: 8})
	n.Advance(300 * time.Millisecond)
	n.Join(3, 4)
	if n.Advance(50 * time.Millisecond); n.Walk(0, 7).Outcome != sim.Arrived {
		t.Error("the dial still waits for its timeout")
	}
}

func TestHubsShareTheirJoinBroadcasts(t *testing.T) {
	n := quietNetwork(t, "full:24", sim.Options{})
	for node := range n.Len() {
		n.RestartStrategy(node)
	}
	n.Advance(time.Second)
	senders := map[routing.NodeID]bool{}
	for _, m := range slices.Concat(n.heard[0], n.heard[1]) {
		if m.kind == broadcast {
			senders[m.from] = true
		}
	}
	if len(senders) == 0 || len(senders) > 12 {
		t.Errorf("%d of 24 hubs broadcast", len(senders))
	}
}

func TestAStrandedNodeFindsANewLink(t *testing.T) {
	n := quietNetwork(t, "line:4", sim.Options{CanDial: func(int, int) bool { return true }})
	n.Stop(1)
	if n.Advance(4 * time.Second); n.Deliver(0, 3).Outcome != sim.Arrived {
		t.Errorf("its neighbours are %v", n.Neighbours(0))
	}
}

func TestReportShowsCallsChannelsAndAddresses(t *testing.T) {
	n := quietNetwork(t, "line:3", sim.Options{})
	n.Deliver(0, 2)
	in, out := n.Labels(1)[0].In, n.Labels(1)[0].Out
	got := fmt.Sprint(n.Inspect(0).Tables, n.Inspect(1).Tables)
	for _, row := range []string{
		fmt.Sprintf("[{node:3} {node:2} %08x up 1m0s]", in),
		fmt.Sprintf("[{node:1} %08x {node:3} %08x 1m0s]", in, out),
		fmt.Sprintf("[%s 2 {node:2} ", n.Endpoint(2)),
	} {
		if !strings.Contains(got, row) {
			t.Errorf("no row %s in %s", row, got)
		}
	}
}
