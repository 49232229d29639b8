package dataplane

import (
	"hash/maphash"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
)

// Class is a kind of traffic that the operator has given paths of its own.
type Class struct {
	Name  string
	Match firewall.Rule
	Paths Paths
	// Strategy, unless empty, is the one to follow while it has a route.
	Strategy string
}

// Paths says how many of the paths to its destination a packet takes.
type Paths string

// The choices, spelt as in a config. Any other is Best.
const (
	Best      Paths = "best"
	Spread    Paths = "spread"
	Duplicate Paths = "duplicate"
)

// Classes returns those in force, of which the first to match counts.
func (p *Plane) Classes() []Class {
	if classes := p.classes.Load(); classes != nil {
		return *classes
	}
	return nil
}

// SetClasses replaces the list, which must not change afterwards.
func (p *Plane) SetClasses(classes []Class) { p.classes.Store(&classes) }

func (p *Plane) classOf(h *ippacket.Header, to *directory.Member) *Class {
	classes := p.Classes()
	for i := range classes {
		if classes[i].Match.Selects(h, to.Certificate) {
			return &classes[i]
		}
	}
	return nil
}

// RouteFor returns the table of a class's own strategy, if that runs, and its route, if
// that is live.
func (p *Plane) RouteFor(class *Class, to routing.NodeID) (*fib.Table, NextHop) {
	for _, t := range p.Tables() {
		if t.Name == class.Strategy && !t.Closing.Load() {
			if via := p.NextHopIn(t, to); via.Live() {
				return t, via
			}
			return t, NextHop{}
		}
	}
	return nil, NextHop{}
}

// flowSeed keys the hash, of which relays see a few bits.
var flowSeed = maphash.MakeSeed()

// flowHash leaves out the ports of a datagram in fragments, which only the first has.
func flowHash(h *ippacket.Header) uint64 {
	flow := struct {
		source, destination [16]byte
		ports               [2]uint16
		protocol            uint16
	}{source: h.Source.As16(), destination: h.Destination.As16(), protocol: uint16(h.Protocol)}
	if !h.Fragmented() {
		flow.ports = [2]uint16{h.SourcePort, h.DestinationPort}
	}
	return maphash.Comparable(flowSeed, flow)
}
