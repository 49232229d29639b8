package peis

import "github.com/plait-mesh/plait/core/routing"

// takesDigests is set in the round of each page. Earlier releases count their rounds
// from 1, and only compare those of others.
const takesDigests = 1 << 31

// digest is the sum of the terms of a table's working routes.
type digest uint64

func (e entry) term() digest {
	return digest(mix(mix(uint64(e.host)<<32|uint64(e.seq)) ^ (uint64(e.hops)<<32 | uint64(e.cost))))
}

// mix is the output function of the SplitMix64 generator.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// refresh lets each neighbour check its copy of the table, by a digest if it takes one.
func (n *node) refresh() {
	for _, c := range n.connections {
		c.owed = c.owed || !c.takesDigests
		c.mayAsk = !c.owed
	}
	n.send() // a digest follows the changes that it covers
	sums := map[bool]digest{}
	for _, c := range n.connections {
		if !c.mayAsk || n.now < c.heldUntil {
			continue
		}
		costs := n.byCost && c.takesCosts
		if _, known := sums[costs]; !known {
			sums[costs] = n.digest(costs)
		}
		n.emit(routing.Send{To: c.Neighbour, Data: message{kind: kindDigest, digest: sums[costs]}.encode()})
	}
}

func (n *node) digest(costs bool) (sum digest) {
	for i := range n.routes {
		if r := &n.routes[i]; r.live() {
			e := r.entry()
			if !costs {
				e.cost = 0
			}
			sum += e.term()
		}
	}
	return sum
}

// check asks for a neighbour's whole table if our copy has another digest.
func (n *node) check(c *connection, theirs digest) {
	var ours digest
	for s, o := range c.offers {
		if o.hops != 0 {
			ours += entry{n.routes[s].host, o.seq, o.hops - 1, o.cost}.term()
		}
	}
	if ours != theirs {
		n.emit(routing.Send{To: c.Neighbour, Data: message{kind: kindResend}.encode()})
	}
}

// resend grants one whole table for each digest.
func (n *node) resend(c *connection) {
	if c.mayAsk {
		c.mayAsk, c.owed = false, true
		n.sendSoon()
	}
}
