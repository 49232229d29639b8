package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/strategy/contract"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/topology"
)

// Network is a graph of nodes that all run one strategy. Nodes are indexes into
// the graph's Nodes.
//
// Nothing runs until time first moves or an event is delivered. Before that,
// Cut, Join and Stop shape the network that will start.
//
// The first failure stops the network for good, and is kept in [Network.Err].
// A Network is not safe for concurrent use.
type Network struct {
	ctx        context.Context
	graph      *topology.Graph
	definition routing.Definition
	// definitions has that one, and then those that a script switches to.
	definitions []routing.Definition
	options     Options
	random      *rand.Rand

	nodes      []*node
	byID       map[routing.NodeID]*node
	byEndpoint map[string]*node
	wires      []*wire
	slowest    time.Duration // the longest one-way delay

	booted, membersDue bool

	now   time.Duration
	queue queue
	task  task // that is running
	load  load
	err   error

	events    uint64        // handled by strategies
	bytes     uint64        // that strategies have sent
	changes   uint64        // to tables and links
	changedAt time.Duration // of the last of them
	linkedAt  time.Duration // when a strategy last gained or lost a link
	heartbeat func()        // called now and then while time moves

	mesh
}

// New builds a network. Close it if the strategy holds resources.
func New(g *topology.Graph, d routing.Definition, o Options) (*Network, error) {
	if err := errors.Join(contract.CheckDefinition(d), o.check()); err != nil {
		return nil, err
	}
	if g == nil || len(g.Nodes) == 0 {
		return nil, errors.New("the topology has no nodes")
	}
	if o.IDs != nil && len(o.IDs) != len(g.Nodes) {
		return nil, fmt.Errorf("%d ids were given for %d nodes", len(o.IDs), len(g.Nodes))
	}
	n := &Network{
		ctx: context.Background(), graph: g, definition: d, definitions: []routing.Definition{d}, options: o,
		random:     rand.New(rand.NewPCG(o.Seed, 1)),
		byID:       make(map[routing.NodeID]*node, len(g.Nodes)),
		byEndpoint: make(map[string]*node, len(g.Nodes)),
	}
	for i := range g.Nodes {
		if err := n.addNode(i); err != nil {
			return nil, err
		}
	}
	for _, l := range g.Links {
		if !n.has(l.A) || !n.has(l.B) || l.A == l.B || n.wireBetween(l.A, l.B) != nil {
			return nil, fmt.Errorf("the link from node %d to node %d is repeated, or does not join two of the %d nodes", l.A, l.B, len(g.Nodes))
		}
		w := n.addWire(l)
		w.joined, w.configured = true, true
	}
	for _, i := range slices.Concat(o.LANs...) {
		if !n.has(i) {
			return nil, fmt.Errorf("a LAN names node %d, but there are %d nodes", i, len(g.Nodes))
		}
	}
	return n, nil
}

func (n *Network) has(node int) bool { return node >= 0 && node < len(n.nodes) }

func (n *Network) addNode(i int) error {
	x := &node{net: n, index: i, id: routing.NodeID(i + 1), running: true, endpoint: endpoint(i)}
	if n.options.IDs != nil {
		x.id = n.options.IDs[i]
	}
	if !x.id.Valid() || n.byID[x.id] != nil {
		return fmt.Errorf("the id %d of node %q is reserved or taken", x.id, x.name())
	}
	var settings routing.Settings
	if n.options.Settings != nil {
		settings = n.options.Settings(i)
	}
	n.nodes, n.byID[x.id], n.byEndpoint[x.endpoint] = append(n.nodes, x), x, x
	settings, err := overDefaults(n.definition, settings)
	x.hosts = []*host{x.newHost(0, settings)}
	return err
}

func overDefaults(d routing.Definition, settings routing.Settings) (routing.Settings, error) {
	all := d.Defaults()
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		i := slices.IndexFunc(d.Settings, func(s routing.Setting) bool { return s.Name == name })
		if i < 0 {
			return nil, fmt.Errorf("strategy %s has no setting %q", d.Name, name)
		}
		if err := d.Settings[i].Check(settings[name]); err != nil {
			return nil, fmt.Errorf("strategy %s: %w", d.Name, err)
		}
		all[name] = settings[name]
	}
	return all, nil
}

func (n *Network) boot() {
	if n.booted || n.err != nil {
		return
	}
	n.booted = true
	for _, x := range n.nodes {
		if x.running {
			x.start()
		}
		x.scheduleRepairs()
	}
	if n.options.Daemon {
		n.bootMesh()
	}
	for _, w := range n.wires {
		n.raise(w)
	}
	n.updateMembers()
	n.scheduleBeacons()
}

// Close closes every strategy that is an [io.Closer], and stops the network.
func (n *Network) Close() {
	n.fail(ErrClosed)
	for _, x := range n.nodes {
		for _, h := range x.hosts {
			h.closeStrategy()
		}
	}
}

// Err returns what stopped the network, if anything has: a [*Fault], or an
// error that wraps [ErrFlood].
func (n *Network) Err() error { return n.err }

func (n *Network) fail(err error) {
	if n.err == nil {
		n.err = err
	}
}

func (n *Network) changed() { n.changes, n.changedAt = n.changes+1, n.now }

// Len returns the number of nodes.
func (n *Network) Len() int { return len(n.nodes) }

// ID returns the id by which strategies know a node.
func (n *Network) ID(node int) routing.NodeID { return n.nodes[node].id }

// Index is the inverse of [Network.ID]. It returns -1 for an unknown id.
func (n *Network) Index(id routing.NodeID) int {
	if x := n.byID[id]; x != nil {
		return x.index
	}
	return -1
}

// Bytes counts the strategy's traffic so far: messages, gossip and, on ideal links,
// retransmissions.
func (n *Network) Bytes() uint64 { return n.bytes }

// Stop takes a node down with all its state. Its neighbours notice at once, or with
// [Options.Daemon] when their connections are reset.
func (n *Network) Stop(node int) {
	x := n.nodes[node]
	if !x.running {
		return
	}
	x.running = false
	x.halt()
	x.hosts = []*host{x.newHost(x.preferred().number, x.preferred().settings)}
}

// Start brings a stopped node back, with no memory of its last run.
func (n *Network) Start(node int) {
	x := n.nodes[node]
	if x.running {
		return
	}
	x.running = true
	if n.booted {
		x.start()
		x.raiseLinks()
	}
}

// Restart stops a node and starts it in the same instant.
func (n *Network) Restart(node int) {
	n.Stop(node)
	n.Start(node)
}

// RestartStrategy replaces only a node's strategy. Its entries go stale, and
// forward for ten seconds unless they are replaced. The node keeps its records,
// and its neighbours see LinkDown and then LinkUp.
func (n *Network) RestartStrategy(node int) {
	n.boot()
	x := n.nodes[node]
	if !x.running || n.err != nil {
		return
	}
	h := x.preferred()
	if x.daemon == nil {
		x.halt()
	} else {
		h.stop()
		x.eachEnd(func(e *end) { e.offer(strategyTopic(h.number), false) })
		x.steerSoon()
	}
	h.start()
	x.raiseLinks()
	for _, r := range slices.Collect(h.channel.Records()) {
		h.handle(routing.RecordChanged{Node: r.Node, Version: r.Version, Data: r.Data})
	}
}

// Configure reloads a node with these settings over the defaults.
func (n *Network) Configure(node int, settings routing.Settings) error {
	h := n.nodes[node].preferred()
	all, err := overDefaults(*h.definition(), settings)
	if err != nil {
		return err
	}
	n.boot()
	h.settings = all
	n.Inject(node, routing.SettingsChanged{Settings: maps.Clone(all)})
	return n.err
}

// Inject hands a running node's strategy an event, and carries out its actions.
func (n *Network) Inject(node int, event routing.Event) {
	n.boot()
	n.nodes[node].preferred().handle(event)
}

// Publish replaces a running node's record behind its strategy's back, as a
// faulty member might.
func (n *Network) Publish(node int, data []byte) {
	n.boot()
	if x := n.nodes[node].preferred(); x.strategy != nil {
		x.Publish(routing.Publish{Data: data})
	}
}

// Inspect returns a node's report, which is empty if it gives none.
func (n *Network) Inspect(node int) routing.Report {
	n.Inject(node, routing.Inspect{})
	if x := n.nodes[node].preferred(); x.engine != nil {
		return x.engine.TakeReport()
	}
	return routing.Report{}
}

// Routes returns the routes that a node's strategy stands by, by destination.
func (n *Network) Routes(node int) []routing.SetRoute {
	routes := n.nodes[node].preferred().table.Routes()
	slices.SortFunc(routes, func(a, b routing.SetRoute) int { return cmp.Compare(a.Destination, b.Destination) })
	return routes
}

// Labels returns the labels that it stands by, by neighbour and then by label.
func (n *Network) Labels(node int) []routing.SetLabel {
	labels := n.nodes[node].preferred().table.Labels()
	slices.SortFunc(labels, func(a, b routing.SetLabel) int {
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.In, b.In))
	})
	return labels
}
