package prediction

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/strategies"
)

const (
	ms        = time.Millisecond
	pingSize  = 84
	pingEvery = 10 * ms

	// The simulator's course of events, which the lab follows.
	settling = 13 * time.Second
	resting  = 30 * time.Second
	pingLead = 3 * time.Second
)

func TestMain(m *testing.M) { vlab.Main(m, strategies.BuiltIn()) }

// world is a graph, and what befalls it.
type world struct {
	graph  *topology.Graph
	script *sim.Script
}

// figure is something to compare. Bytes are a node's, with all headers and without the pings.
type figure string

const (
	repairMS   figure = "ms of outage"
	idleBytes  figure = "B/s at rest"
	faultBytes figure = "B during the events"
	lostShare  figure = "of the pings lost"
)

type figures map[figure]float64

func (w world) simulate(t *testing.T, d routing.Definition, seed uint64) figures {
	t.Helper()
	r, err := sim.Run(t.Context(), w.graph, d, sim.Scripted, sim.Options{Seed: seed, Script: w.script})
	if err != nil {
		t.Fatal(err)
	}
	return figures{repairMS: r.RepairMS, idleBytes: r.WireIdleBytesPerNodeS, faultBytes: r.WireFaultBytesPerNode, lostShare: 1 - r.Delivery}
}

// live plays the same on whole nodes.
func (w world) live(t *testing.T, d routing.Definition, seed uint64) figures {
	t.Helper()
	f := figures{}
	vlab.RunSeed(t, seed, func(l *vlab.Lab) {
		l.Strategy = d.Name
		nodes := w.build(l)
		var sent atomic.Int64
		l.SetTap(func(protocol netem.Protocol, payload, size int) {
			if protocol != netem.UDP || payload != pingSize+frame.Overhead {
				sent.Add(int64(size))
			}
		})
		bytesEach := func() float64 { return float64(sent.Swap(0)) / float64(len(nodes)) }

		l.Start(nodes...)
		time.Sleep(max(settling, d.Warmup))
		bytesEach()
		time.Sleep(resting)
		f[idleBytes] = bytesEach() / resting.Seconds()

		warm := w.ping(nodes)
		time.Sleep(pingLead)
		for _, p := range warm {
			p.StopNow()
		}
		pingers := w.ping(nodes)
		bytesEach()
		began := time.Now()
		for _, e := range w.script.Events {
			time.Sleep(e.At - time.Since(began))
			perform(l, nodes, e)
		}
		time.Sleep(w.script.Length - time.Since(began))
		f[faultBytes] = bytesEach()

		var stopping sync.WaitGroup
		results := make([]vlab.Pings, len(pingers))
		for i, p := range pingers {
			stopping.Go(func() { results[i] = p.Stop() })
		}
		stopping.Wait()
		for _, r := range results {
			f[repairMS] = max(f[repairMS], float64(r.Silence-pingEvery)/float64(ms))
			f[lostShare] += float64(r.Lost) / float64(r.Sent*len(results))
		}
	})
	return f
}

func (w world) build(l *vlab.Lab) (nodes []*vlab.Node) {
	for _, n := range w.graph.Nodes {
		node := l.Node("n" + n.ID)
		node.Config.Shortcuts = false
		nodes = append(nodes, node)
	}
	for _, link := range w.graph.Links {
		a := nodes[link.A]
		l.Link(a, nodes[link.B]).Set(netem.Conditions{Delay: link.RoundTrip / 2, Loss: link.Loss, Rate: netem.Rate(link.Bandwidth)})
		peer := &a.Config.Peers[len(a.Config.Peers)-1]
		peer.Backup, peer.Cost, peer.Bandwidth = link.Condition == topology.Backup, max(link.Cost-link.RoundTrip, 0), link.Bandwidth
	}
	return nodes
}

// ping starts the flows, spread over the time between two pings.
func (w world) ping(nodes []*vlab.Node) (pingers []*vlab.Pinger) {
	for _, f := range w.script.Flows {
		pingers = append(pingers, nodes[f.From].Pinger(nodes[f.To].IPv4))
		time.Sleep(pingEvery / time.Duration(len(w.script.Flows)))
	}
	return pingers
}

func perform(l *vlab.Lab, nodes []*vlab.Node, e sim.Event) {
	switch e.Kind {
	case sim.CutLink:
		l.Between(nodes[e.Nodes[0]], nodes[e.Nodes[1]]).Cut()
	case sim.RestoreLink:
		l.Between(nodes[e.Nodes[0]], nodes[e.Nodes[1]]).Heal()
	case sim.LeaveNode:
		nodes[e.Nodes[0]].PowerOff()
	case sim.RestartNode:
		nodes[e.Nodes[0]].Kill()
		l.Start(nodes[e.Nodes[0]])
	case sim.SwitchStrategy:
		for _, n := range nodes {
			n.Use(e.Strategy.Name)
			n.Reload()
		}
	default:
		l.Fatalf("the lab cannot play a %s", e.Kind)
	}
}
