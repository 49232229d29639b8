package vnet

import (
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/internal/netem"
)

const (
	// LeastDelay is what a perfect link takes one way.
	LeastDelay = 50 * time.Microsecond
	// maxInFlight is how many packets one direction holds, in its queue or in a stall.
	maxInFlight = 1 << 16
)

// direction carries packets from one port to another.
type direction struct {
	from, to *Port
	shaper   *netem.Shaper
	inFlight int
	sent     uint64
	forged   netip.Addr // if valid, the source that datagrams are given
}

func (p *Port) connect(to *Port) {
	n := p.host.network
	d := &direction{from: p, to: to, shaper: netem.NewShaper(n.random.Uint64())}
	d.shaper.Set(n.now(), p.segment.initial)
	p.directions = append(p.directions, d)
}

// transmit sends to a gateway, or with nil to the port that has the address.
func (p *Port) transmit(pkt *packet, gateway *Port, address netip.Addr) {
	for _, d := range p.directions {
		if d.to == gateway || gateway == nil && d.to.has(address) {
			d.carry(pkt)
			return
		}
	}
}

func (d *direction) carry(p *packet) {
	n, size := d.from.host.network, p.size()
	bytes, now := uint64(size+netem.EthernetHeader), n.now()
	n.tap.see(p)
	d.sent += bytes
	d.from.sent += bytes
	arrival, arrives := d.shaper.Send(now, size, p.protocol)
	if !arrives || d.inFlight == maxInFlight {
		return
	}
	if d.forged.IsValid() && p.protocol == netem.UDP {
		p.from = netip.AddrPortFrom(d.forged, p.from.Port())
	}
	d.inFlight++
	n.schedule(max(arrival, now+LeastDelay), func() {
		d.inFlight--
		d.to.received += bytes
		d.to.host.receive(p, d.to)
	})
}

// Directions are some of a segment's, as in wire.To(b) or internet.Between(x, y).
type Directions struct {
	segment  *Segment
	from, to *Host // nil is any
	andBack  bool
}

// From narrows the directions to those that leave a host.
func (ds Directions) From(m Machine) Directions {
	ds.from = ds.segment.Port(m).host
	return ds
}

// To narrows the directions to those that reach a host.
func (ds Directions) To(m Machine) Directions {
	ds.to = ds.segment.Port(m).host
	return ds
}

// Between is the two directions that join two hosts.
func (s *Segment) Between(a, b Machine) Directions {
	ds := s.From(a).To(b)
	ds.andBack = true
	return ds
}

func (ds Directions) all() (chosen []*direction) {
	matches := func(from, to *Port) bool {
		return (ds.from == nil || ds.from == from.host) && (ds.to == nil || ds.to == to.host)
	}
	for _, p := range ds.segment.ports {
		for _, d := range p.directions {
			if matches(d.from, d.to) || ds.andBack && matches(d.to, d.from) {
				chosen = append(chosen, d)
			}
		}
	}
	return chosen
}

func (ds Directions) name() string {
	name := ds.segment.name()
	if ds.andBack {
		return name + " between " + ds.from.Name + " and " + ds.to.Name
	}
	if ds.from != nil {
		name += " from " + ds.from.Name
	}
	if ds.to != nil {
		name += " to " + ds.to.Name
	}
	return name
}

// Change edits the conditions of each direction. Packets in flight keep their fate.
func (ds Directions) Change(edit func(*netem.Conditions)) {
	n := ds.segment.network
	defer n.lock().Unlock()
	if ds.from == nil && ds.to == nil {
		edit(&ds.segment.initial)
	}
	c := ds.segment.initial
	for _, d := range ds.all() {
		c = d.shaper.Conditions()
		edit(&c)
		d.shaper.Set(n.now(), c)
	}
	n.notef("%s: %v", ds.name(), c)
}

// Set replaces the conditions.
func (ds Directions) Set(c netem.Conditions) { ds.Change(func(old *netem.Conditions) { *old = c }) }

// Cut loses everything until [Directions.Heal].
func (ds Directions) Cut() { ds.Change(func(c *netem.Conditions) { c.Cut = true }) }

// BlockUDP loses all datagrams until [Directions.Heal].
func (ds Directions) BlockUDP() { ds.Change(func(c *netem.Conditions) { c.BlockUDP = true }) }

// Heal ends cuts, blocks, loss, periodic stalls and a narrow MTU. Delay, jitter and
// the bottleneck stay.
func (ds Directions) Heal() {
	ds.Change(func(c *netem.Conditions) {
		*c = netem.Conditions{Delay: c.Delay, Jitter: c.Jitter, Rate: c.Rate, Queue: c.Queue}
	})
}

// Stall holds packets once, from now for the given time. It returns at once.
func (ds Directions) Stall(length time.Duration) {
	n := ds.segment.network
	defer n.lock().Unlock()
	for _, d := range ds.all() {
		d.shaper.Stall(n.now(), length)
	}
	n.notef("%s: stalls for %v", ds.name(), length)
}

// RewriteSource gives datagrams another source, as a router on the path can. An
// invalid address ends that.
func (ds Directions) RewriteSource(source netip.Addr) {
	n := ds.segment.network
	defer n.lock().Unlock()
	for _, d := range ds.all() {
		d.forged = source
	}
	n.notef("%s: datagrams come from %v", ds.name(), source)
}

// Bytes counts what has been sent, lost or not, with Ethernet headers.
func (ds Directions) Bytes() (sent uint64) {
	defer ds.segment.network.lock().Unlock()
	for _, d := range ds.all() {
		sent += d.sent
	}
	return sent
}
