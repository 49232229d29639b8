package sim

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/base/throttle"
	"github.com/plait-mesh/plait/core/internal/gossip/replica"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// indexItemSize is what a channel's index takes for each record, and recordOverhead
	// what it adds to one besides the proof.
	indexItemSize  = 10
	recordOverhead = 16
	// maxDirectories is how many are kept for the nodes that may come to the same.
	maxDirectories = 32
)

// mesh is what a network of daemons has beyond an ideal one.
//
// Its members channel is real, but starts in step: every node has the records that all
// had at the start, from one shared copy, and the channel carries only later ones.
// Spreading the first would cost each run as much as a link-state strategy does.
type mesh struct {
	// wireBytes is all that was sent but packets, and strategyWireBytes the strategies' part.
	wireBytes, strategyWireBytes int64
	// unsettledUntil is the latest that a daemon may yet act on a fault.
	unsettledUntil time.Duration
	silenced       []*wire // that may have a link which has failed unnoticed
	watched        map[float64]measure.Loss

	first       map[routing.NodeID]*record
	published   map[string]*record // by its bytes
	directories map[uint64]*directory.Directory
	lives       uint64 // starts of daemons
	draining    bool
}

// record is what a daemon has said of itself.
type record struct {
	directory.Member
	life uint64
	size int
	hash uint64
}

// daemon is one life of the daemon on a node.
type daemon struct {
	records *channel
	later   map[routing.NodeID]*record // than the first, its own included
	view    uint64                     // the sum of their hashes
	// caughtUp says that it has the first records, which one that starts later is sent.
	caughtUp bool
	own      *record
	// publishPaidAt is when its records so far would have gone, at the rate that it keeps to.
	publishPaidAt time.Duration

	steerAt  time.Duration
	indexing throttle.Throttle
	sessions map[routing.NodeID]*session
}

func (x *node) startDaemon() {
	x.net.lives++
	x.life = x.net.lives
	x.daemon = &daemon{later: map[routing.NodeID]*record{}, steerAt: never, sessions: map[routing.NodeID]*session{}}
	x.records = x.newChannel("members", membersTopic, x.takeRecords)
	x.records.needed = true
	x.steerSoon()
}

// bootMesh links the daemons that start with the network, and has them know each other.
func (n *Network) bootMesh() {
	n.first, n.published, n.directories = map[routing.NodeID]*record{}, map[string]*record{}, map[uint64]*directory.Directory{}
	for _, w := range n.wires {
		if w.live() {
			n.open(w)
		}
	}
	for _, x := range n.nodes {
		if x.running {
			listed := map[routing.NodeID]directory.Link{}
			x.eachEnd(func(e *end) { listed[e.to.id] = e.listing(e.steadyRank()) })
			x.own, _ = x.newRecord(listed)
			n.first[x.id], x.caughtUp = x.own, true
		}
	}
}

var noCertificate = &identity.Certificate{}

func (x *node) newRecord(neighbours map[routing.NodeID]directory.Link) (r *record, data []byte) {
	r = &record{life: x.life, hash: x.net.random.Uint64(), Member: directory.Member{
		Certificate: noCertificate, Endpoints: []string{x.endpoint}, Strategies: []string{x.preferred().definition().Name}, Needs: x.needs(),
		Neighbours: neighbours, Marks: true, Surveys: true, Policy: &directory.Policy{}, Version: "0.0.0", CAs: []string{"00:00:00:00:00:00:00:00"},
	}}
	r.ID = x.id
	binary.BigEndian.PutUint64(r.Key[:], x.life)
	data = r.Record()
	r.size = len(data) + recordOverhead + proofSize
	return r, data
}

// publishLinks puts the node's record on the channel if it is new, or else returns how soon it may.
func (x *node) publishLinks(listed map[routing.NodeID]directory.Link) (again time.Duration) {
	n := x.net
	switch {
	case x.own != nil && maps.Equal(listed, x.own.Neighbours) && x.own.Strategies[0] == x.preferred().definition().Name && slices.Equal(x.own.Needs, x.needs()):
		return never
	case x.publishPaidAt-n.now > (publishBurst-1)*publishEvery:
		return publishEvery / 4
	}
	x.publishPaidAt = max(x.publishPaidAt, n.now) + publishEvery
	r, data := x.newRecord(listed)
	if same := n.published[string(data)]; same != nil {
		r = same
	}
	x.own, n.published[string(data)] = r, r
	x.keep(r)
	x.records.publish(data)
	return never
}

// recordOf returns nil if the daemon knows no such member.
func (x *node) recordOf(id routing.NodeID) *record {
	if r := x.later[id]; r != nil || !x.caughtUp {
		return r
	}
	return x.net.first[id]
}

func (x *node) keep(r *record) {
	if old := x.later[r.ID]; old != nil {
		x.view -= old.hash
	}
	x.later[r.ID], x.view = r, x.view+r.hash
}

func (x *node) takeRecords(changes []replica.Change) {
	for _, c := range changes {
		if after := x.net.published[string(c.Data)]; after != nil {
			if before := x.recordOf(c.Node); before != nil {
				x.probeLost(before, after)
			}
			x.keep(after)
			x.wakeSession(c.Node)
		}
	}
	if len(changes) > 0 && x.steerAt == never && x.hasPoorLink() {
		x.steerAfter(x.indexing.Wait(x.net.now, x.net.Len()))
	}
}

// probeLost checks the links to the nodes that a member has just lost, or come to suspect.
func (x *node) probeLost(before, after *record) {
	x.eachEnd(func(e *end) {
		lost := e.to.id
		if lost == after.ID {
			lost = x.id
		}
		was, had := before.Neighbours[lost]
		if is, kept := after.Neighbours[lost]; had && (!kept || is.Rank == directory.Suspect && was.Rank != directory.Suspect) {
			e.probeNow()
		}
	})
}

// catchUp puts on a new link what the first records add to its two nodes' exchange.
func (e *end) catchUp() {
	x, n := e.from, e.from.net
	if !x.caughtUp {
		return
	}
	n.wireBytes += int64(indexItemSize * max(len(n.first)-len(x.later), 0))
	if y := e.to; y.running && !y.caughtUp {
		n.after(e.wire.delay, e.sendFirst) // once it has the other's index
	}
}

func (e *end) sendFirst() {
	x, y, n := e.from, e.to, e.from.net
	if e.down || !e.topics[membersTopic].up() || e.standby() {
		return
	}
	size := 0
	for id, r := range n.first {
		if x.later[id] == nil {
			size += r.size
		}
	}
	e.send(membersTopic, nil, size)
	n.after(max(e.lastArrival-n.now, e.wire.delay), func() {
		if e.back.down || y.caughtUp {
			return
		}
		y.caughtUp = true
		y.steerSoon()
		for _, id := range slices.Sorted(maps.Keys(y.sessions)) {
			y.wakeSession(id)
		}
		y.eachEnd(func(other *end) {
			if other != e.back {
				other.sendFirst()
			}
		})
	})
}

// directory returns the members as the daemon knows them. It is valid until the next call.
func (x *node) directory() *directory.Directory {
	n, key := x.net, x.view
	if !x.caughtUp {
		key = ^key
	}
	d := n.directories[key]
	if d == nil {
		members := make(map[routing.NodeID]*directory.Member, n.Len())
		for _, y := range n.nodes {
			if r := x.recordOf(y.id); r != nil {
				members[y.id] = &r.Member
			}
		}
		if len(n.directories) == maxDirectories {
			clear(n.directories)
		}
		d = directory.New(&x.own.Member, members, directory.Choices{})
		n.directories[key] = d
	}
	d.Self = &x.own.Member
	return d
}
