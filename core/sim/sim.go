// Package sim runs real strategies, and the real gossip channel, on a network
// in virtual time. The same graph, options and seed give the same result.
//
// [Run] plays a scenario and measures it. [New] returns a [Network] for a test
// to drive by hand. Both judge a strategy as the forwarding path would, by
// walking the tables that it installed.
package sim

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// Defaults of [Options].
const (
	DefaultDelay = 5 * time.Millisecond
	DefaultPairs = 1000
)

const (
	maxDelay = 10 * time.Second
	maxLoss  = 0.9
	maxPairs = 1_000_000
)

// Options shape a network. The zero value is usable. Nodes are given as indexes
// into the graph's Nodes.
type Options struct {
	Seed uint64
	// Delay is every link's one-way delay. With zero, a link takes half its
	// RoundTrip in the graph or, lacking that, [DefaultDelay].
	Delay time.Duration
	// Geo takes delays from a link's RoundTrip, or else from the distance
	// between its ends. Delay then serves the links that have neither.
	Geo bool
	// Jitter is the most that is added at random to a message's delay. Each
	// link keeps its order.
	Jitter time.Duration
	// Loss is the share of segments that are lost. Messages are sent again, so a loss
	// costs time and bytes. With Daemon, packets are lost too, and this replaces
	// the graph's loss unless it is zero.
	Loss float64
	// Daemon puts a model of the daemon around each strategy. Its links are dialled and
	// probed, and have the graph's loss, bandwidth, cost and backup flag. Faults must be
	// detected, packets take alternates, and all bytes on the wire are counted. Without
	// it links are ideal, which shows a strategy's own behaviour and is quicker.
	Daemon bool
	// Pairs is how many pairs of nodes [Run] samples. Zero is [DefaultPairs].
	Pairs int
	// Paths asks [Run] for the path of each sampled pair.
	Paths bool
	// Script is what the scenario [Scripted] plays. That always sets Daemon.
	Script *Script

	// Settings, unless nil, gives the values that replace a node's defaults.
	Settings func(node int) routing.Settings
	// Groups, unless nil, gives the groups in a node's certificate.
	Groups func(node int) []string
	// IDs, unless nil, holds each node's id. Otherwise node i has the id i+1.
	IDs []routing.NodeID
	// LANs lists sets of nodes that hear each other's beacons, and can dial
	// each other.
	LANs [][]int
	// CanDial, unless nil, says whether a [routing.Connect] succeeds between
	// nodes that share no LAN. Otherwise it never does.
	CanDial func(from, to int) bool

	// MaxEvents, unless zero, stops the network with [ErrFlood] once its
	// strategies have handled that many events.
	MaxEvents uint64
	// Observe, unless nil, sees each event after its actions have taken effect.
	// It may read the network's tables, but must not drive it or keep the slice.
	Observe func(node int, event routing.Event, actions []routing.Action)
	// Progress, unless nil, is called now and then during [Run].
	Progress func(Progress)
}

func (o Options) check() error {
	switch {
	case o.Delay < 0 || o.Delay > maxDelay:
		return fmt.Errorf("the delay must be between 0 and %s, not %s", maxDelay, o.Delay)
	case o.Jitter < 0 || o.Jitter > maxDelay:
		return fmt.Errorf("the jitter must be between 0 and %s, not %s", maxDelay, o.Jitter)
	case o.Loss >= 0 && o.Loss <= maxLoss:
	default:
		return fmt.Errorf("the loss must be between 0 and %v, not %v", maxLoss, o.Loss)
	}
	if o.Pairs < 0 || o.Pairs > maxPairs {
		return fmt.Errorf("the number of pairs must be between 1 and %d, not %d", maxPairs, o.Pairs)
	}
	return nil
}

func (o Options) delay() time.Duration { return cmp.Or(o.Delay, DefaultDelay) }

// Progress tells how far a [Run] has come.
type Progress struct {
	Strategy string
	Scenario Scenario
	// Phase is a word or two for people, such as "converging".
	Phase string
	// Now is the virtual time, and Events counts what the strategies have handled.
	Now    time.Duration
	Events uint64
}

var (
	// ErrFlood stops a network whose strategies make events without bound.
	ErrFlood = errors.New("the strategy floods the network")
	// ErrUnsettled says that tables were still changing when time was up.
	ErrUnsettled = errors.New("the tables never stop changing")
	// ErrClosed is the error of a closed network.
	ErrClosed = errors.New("the simulated network is closed")
)

// Fault is a strategy's panic, or its breach of the contract. It stops the network.
type Fault struct {
	Strategy string
	// Node is the node's ID in the graph.
	Node  string
	Time  time.Duration
	Event routing.Event
	Cause error
	// Stack is set after a panic.
	Stack string
}

func (f *Fault) Error() string {
	return fmt.Sprintf("strategy %s on node %q at %s, handling %s: %v", f.Strategy, f.Node, f.Time, describe(f.Event), f.Cause)
}

func (f *Fault) Unwrap() error { return f.Cause }

func describe(event routing.Event) string {
	switch e := event.(type) {
	case routing.Message:
		return fmt.Sprintf("a Message of %d bytes (%.32x) from id %d", len(e.Data), e.Data, e.From)
	case routing.RecordChanged:
		return fmt.Sprintf("a record of %d bytes (%.32x) by id %d", len(e.Data), e.Data, e.Node)
	}
	return fmt.Sprintf("%T%+v", event, event)
}
