package sim

import (
	"time"

	"github.com/plait-mesh/plait/core/internal/gossip/replica"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	// proofSize is about what a certificate and a signature add to each record
	// in a daemon. Here they are counted, but not made.
	proofSize = 450
	// gossipPause is how long a node's links are busy after it gossips. What
	// falls due meanwhile is merged.
	gossipPause = time.Millisecond
)

// trusting is the signer of a network in which nobody forges records.
type trusting struct{}

func (trusting) Sign([]byte) []byte                          { return nil }
func (trusting) Verify(routing.NodeID, []byte, []byte) error { return nil }

func (x *node) scheduleRepairs() {
	var repair func()
	repair = func() {
		if x.running {
			x.channel.Repair()
			x.scheduleGossip()
		}
		x.net.after(replica.RepairPeriod, repair)
	}
	x.net.after(1+time.Duration(x.net.random.Int64N(int64(replica.RepairPeriod))), repair)
}

func (x *node) scheduleGossip() {
	if !x.gossipDue {
		x.gossipDue = true
		x.net.after(max(x.gossipPaused-x.net.now, 0), x.gossip)
	}
}

func (x *node) gossip() {
	x.gossipDue = false
	for _, id := range x.channel.Pending() {
		x.gossipPaused = x.net.now + gossipPause
		for {
			before := x.channel.Sent()
			message := x.channel.Next(id)
			if message == nil {
				break
			}
			x.net.transmit(x.ends[id], taskGossip, message, len(message)+proofSize*int(x.channel.Sent()-before))
		}
	}
}

func (x *node) receiveGossip(from routing.NodeID, message []byte) {
	// Every message here is well formed, so an error is one of the channel's
	// limits, which a daemon would log and outlive.
	changes, _ := x.channel.Receive(from, message)
	x.scheduleGossip()
	for _, c := range changes {
		x.handleOne(routing.RecordChanged{Node: c.Node, Version: c.Version, Data: c.Data})
	}
	x.followUp()
}
