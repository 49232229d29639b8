package swap

import (
	"math"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/recent"
)

const (
	// A response is sent maxResponses times at most, resendPause apart, which
	// is well within the life of its flows.
	resendPause  = time.Second
	maxResponses = 5
	flowLife     = 10 * time.Second
	maxFlows     = 1 << 14

	// replyHops ends a reply that false flows send in circles.
	replyHops = 2 * maxWalk

	// A round is roundBase requests and one more for each link, up to
	// longestRound, since a node with many links needs many tries to improve.
	roundBase    = 8
	longestRound = 56
	// The first rounds only walk at random, which puts the ring in order at
	// large. Aiming earlier would freeze folds into it.
	randomRounds = 4
	// progress is the fall in energy for each link that counts as helping.
	progress     = 0.05
	restInterval = 30 * time.Second

	// negligible is a change of energy that is only rounding.
	negligible = 1e-9
)

// flow is what a request leaves on its walk, so that replies can follow it.
type flow struct {
	back  *link // toward the origin
	ahead *link // toward the partner, once it has responded
}

// offer is a request of this node's.
type offer struct {
	location location
	// The first response settles it, and repeats get the same answer.
	settled, taken bool
	got            location
}

// pledge is a swap in which this node has moved, and the origin may not have.
type pledge struct {
	ticket
	back      *link
	old       location
	responses int
}

type swapper struct {
	flows  *recent.Table[ticket, flow]
	offers *recent.Table[uint32, offer]
	pledge *pledge // while there is one, the node enters no other swap

	interval time.Duration
	due      time.Duration // of the next request
	rounds   int           // since the links changed
	tries    int           // in this round
	lowest   float64       // energy after any of those rounds
	twinned  bool          // a neighbour had this node's location at the last request

	requests, swaps uint64
}

func newSwapper() swapper {
	return swapper{
		flows:  recent.New[ticket, flow](flowLife, maxFlows),
		offers: recent.New[uint32, offer](flowLife, maxFlows),
	}
}

func (n *node) neighbourLocations() []location {
	locations := make([]location, 0, min(len(n.links), maxLocations))
	for _, l := range n.links {
		if l.greeted && len(locations) < maxLocations {
			locations = append(locations, l.location)
		}
	}
	return locations
}

// hurry returns to the fastest pace, as old energies say nothing of new links.
func (n *node) hurry() {
	s := &n.swapper
	s.interval, s.rounds, s.tries, s.lowest = n.settings.interval, 0, 0, math.Inf(1)
	if s.due <= n.now || s.due > n.now+2*s.interval {
		n.scheduleSwap()
	}
}

func (n *node) scheduleSwap() {
	s := &n.swapper
	wait := s.interval/2 + time.Duration(n.random.Int64N(int64(s.interval)))
	s.due = n.now + wait
	n.Emit(routing.SetTimer{Timer: swapTimer, After: wait})
}

// review counts a request. After a round it halves the interval if the energy
// has reached a new low, and otherwise quadruples it.
func (n *node) review(neighbours []location) {
	s := &n.swapper
	if s.tries++; s.tries < min(roundBase+len(neighbours), longestRound) {
		return
	}
	if s.tries, s.rounds = 0, s.rounds+1; s.rounds <= randomRounds {
		return
	}
	if e := energy(n.location, n.location, neighbours); e < s.lowest-progress*float64(len(neighbours)) {
		s.lowest, s.interval = e, s.interval/2
	} else {
		s.interval = min(4*s.interval, restInterval)
	}
	s.interval = max(s.interval, n.settings.interval)
}

func (n *node) requestSwap() {
	if len(n.links) == 0 {
		return // until a link comes up
	}
	s, neighbours := &n.swapper, n.neighbourLocations()
	n.review(neighbours)
	n.scheduleSwap()
	if s.pledge != nil {
		return
	}
	// Two nodes share a location for a moment in every swap, but not for long.
	wasTwinned := s.twinned
	if s.twinned = slices.Contains(neighbours, n.location); s.twinned && wasTwinned {
		s.twinned = false
		n.move(location(n.random.Uint64()))
	}
	m := &request{ticket: n.newTicket(), hops: uint8(n.settings.walk - 1), location: n.location, neighbours: neighbours}
	if s.rounds >= randomRounds && s.tries%2 == 1 && len(neighbours) > 1 {
		m.aimed, m.ideal = true, ideal(neighbours, n.random)
	}
	if s.offers.Put(n.now, m.nonce, offer{location: n.location}, n.self) {
		s.requests++
		n.send(n.links[n.random.IntN(len(n.links))].Neighbour, m)
	}
}

func (n *node) onRequest(from *link, m *request) {
	ours := m.origin == n.self
	next := n.nextOnWalk(from, m)
	if next == nil {
		if !ours {
			n.consider(from, m)
		}
		return
	}
	// A walk may cross itself. Keeping the first flow cuts the loop out.
	if _, known := n.swapper.flows.Get(n.now, m.ticket); !known && !ours {
		if !n.swapper.flows.Put(n.now, m.ticket, flow{back: from}, from.Neighbour) {
			return
		}
	}
	m.hops--
	n.send(next.Neighbour, m)
}

// nextOnWalk returns nil where a request has arrived.
func (n *node) nextOnWalk(from *link, m *request) (next *link) {
	switch {
	case m.hops == 0 || len(n.links) == 1:
	case m.aimed:
		least := n.location.distance(m.ideal)
		for _, l := range n.links {
			if d := l.location.distance(m.ideal); d < least && l.greeted && l != from && l.Neighbour != m.origin {
				next, least = l, d
			}
		}
	default:
		if next = n.links[n.random.IntN(len(n.links)-1)]; next == from {
			next = n.links[len(n.links)-1]
		}
	}
	return next
}

// consider ends a walk. A node that declines says nothing.
func (n *node) consider(from *link, m *request) {
	if n.swapper.pledge != nil || m.location == n.location {
		return
	}
	if !n.accepts(gain(n.location, m.location, n.neighbourLocations()), gain(m.location, n.location, m.neighbours)) {
		return
	}
	n.swapper.pledge = &pledge{ticket: m.ticket, back: from, old: n.location}
	if f, known := n.swapper.flows.Get(n.now, m.ticket); known {
		n.swapper.pledge.back = f.back
	}
	n.move(m.location)
	n.respond()
}

func (n *node) accepts(ours, theirs float64) bool {
	if math.Abs(ours+theirs) < negligible {
		return false // as between nodes with the same neighbours
	}
	if n.settings.mutual {
		return ours > 0 && theirs > 0
	}
	// 2^gain is the product of the distances before over the product after.
	return n.random.Float64() < math.Exp2(ours+theirs)
}

// respond sends the response, or gives up on its confirmation.
func (n *node) respond() {
	p := n.swapper.pledge
	if p == nil {
		return
	}
	if p.responses == maxResponses {
		// The origin has one of the two locations, and there is no telling which.
		n.swapper.pledge = nil
		n.move(location(n.random.Uint64()))
		return
	}
	p.responses++
	n.sendOn(p.back, &response{p.ticket, replyHops, p.old})
	n.Emit(routing.SetTimer{Timer: resendTimer, After: resendPause})
}

func (n *node) onResponse(from *link, m *response) {
	s := &n.swapper
	if m.origin != n.self {
		if f, known := s.flows.Get(n.now, m.ticket); known && m.hops > 0 {
			s.flows.Put(n.now, m.ticket, flow{f.back, from}, from.Neighbour)
			m.hops--
			n.sendOn(f.back, m)
		}
		return
	}
	o, known := s.offers.Get(n.now, m.nonce)
	if !known {
		return // to refuse would be a guess
	}
	if !o.settled {
		o.settled, o.taken, o.got = true, o.location == n.location && s.pledge == nil, m.location
		s.offers.Put(n.now, m.nonce, o, n.self)
		if o.taken {
			s.swaps++
			n.move(m.location)
		}
	}
	n.send(from.Neighbour, &confirmation{m.ticket, replyHops, o.taken && o.got == m.location})
}

func (n *node) onConfirmation(from *link, m *confirmation) {
	s := &n.swapper
	if p := s.pledge; p != nil && p.ticket == m.ticket && p.back == from {
		s.pledge = nil
		n.Emit(routing.CancelTimer{Timer: resendTimer})
		if m.taken {
			s.swaps++
		} else {
			n.move(p.old)
		}
	} else if f, known := s.flows.Get(n.now, m.ticket); known && f.back == from && m.hops > 0 {
		m.hops--
		n.sendOn(f.ahead, m)
	}
}
