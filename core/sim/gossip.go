package sim

import (
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/throttle"
	"github.com/plait-mesh/plait/core/internal/gossip/replica"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	// proofSize is about what a certificate and a signature add to each record
	// in a daemon. Here they are counted, but not made.
	proofSize = 450
	// gossipPause is how long a node's ideal links are busy after it gossips. What
	// falls due meanwhile is merged.
	gossipPause = time.Millisecond
)

// trusting is the signer of a network in which nobody forges records.
type trusting struct{}

func (trusting) Sign([]byte) []byte                          { return nil }
func (trusting) Verify(routing.NodeID, []byte, []byte) error { return nil }

// channel is a node's part in one gossip channel.
type channel struct {
	*replica.Replica
	node    *node
	topic   topic
	changed func([]replica.Change)

	// A daemon opens a strategy's channel only once some node has a record for it.
	needed  bool
	due     bool
	paused  time.Duration // until
	sending throttle.Throttle
}

func (x *node) newChannel(name string, t topic, changed func([]replica.Change)) *channel {
	return &channel{Replica: replica.New(name, x.id, x.net.random.Uint64(), trusting{}), node: x, topic: t, changed: changed}
}

func (x *host) openChannel() {
	x.channel = x.newChannel(x.definition().Name, channelTopic(x.number), func(changes []replica.Change) {
		for _, c := range changes {
			x.handleOne(routing.RecordChanged{Node: c.Node, Version: c.Version, Data: c.Data})
		}
		x.followUp()
	})
}

// scheduleRepairs has all of a node's channels swap summaries at the same moments.
func (x *node) scheduleRepairs() {
	var repair func()
	repair = func() {
		if x.running {
			for _, h := range x.hosts {
				h.channel.repair()
			}
			if x.daemon != nil {
				x.records.repair()
			}
		}
		x.net.after(replica.RepairPeriod, repair)
	}
	x.net.after(1+time.Duration(x.net.random.Int64N(int64(replica.RepairPeriod))), repair)
}

func (c *channel) repair() {
	c.Repair()
	c.schedule()
}

func (c *channel) publish(data []byte) {
	c.need()
	c.schedule()
	c.node.net.fail(c.Publish(data))
}

func (c *channel) need() {
	if !c.needed {
		c.needed = true
		c.node.steerSoon()
	}
}

func (c *channel) linkUp(e *end) {
	c.LinkUp(e.to.id)
	c.schedule()
	if c.topic == membersTopic {
		e.catchUp()
	}
}

func (c *channel) linkDown(e *end) { c.LinkDown(e.to.id) }

func (c *channel) schedule() {
	if n := c.node.net; !c.due {
		c.due = true
		n.after(max(c.paused-n.now, 0), c.send)
	}
}

func (c *channel) send() {
	x, n := c.node, c.node.net
	c.due = false
	pending := slices.DeleteFunc(c.Pending(), func(id routing.NodeID) bool { return x.ends[id].standby() })
	if len(pending) == 0 {
		return
	}
	if x.daemon == nil {
		c.paused = n.now + gossipPause
	} else if wait := c.sending.Wait(n.now, n.Len()); wait > 0 {
		c.paused = n.now + wait
		c.schedule()
		return
	}
	for _, id := range pending {
		for {
			before := c.Sent()
			message := c.Next(id)
			if message == nil {
				break
			}
			x.ends[id].send(c.topic, message, len(message)+proofSize*int(c.Sent()-before))
		}
	}
}

func (c *channel) receive(t *task) {
	// Every message here is well formed, so an error is one of the channel's
	// limits, which a daemon would log and outlive.
	changes, _ := c.Receive(t.end.from.id, t.data)
	c.schedule()
	c.changed(changes)
}
