// Package shortcut decides when two nodes try for a direct path, and whether their
// traffic takes it. It has no clock and does no I/O.
//
// One end offers a secret and its addresses inside the session, and the other
// answers with its own. Both then probe all of them, which opens the NATs on
// either side.
package shortcut

import (
	"bytes"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
)

// SecretSize is that of an offer's secret, and of its nonce.
const SecretSize = 32

const (
	// Traffic is worth a shortcut once it has been seen this often with no pause.
	// A node that greets a thousand others so does not probe them all.
	sustained = 4

	offerEvery = 500 * time.Millisecond
	offerTries = 4
	// After each attempt that fails, the next waits twice as long.
	firstPause = 2 * time.Second
	lastPause  = 2 * time.Minute
)

// Host is what a [Negotiation] asks of its node.
type Host interface {
	// NewOffer describes this end. With no secret, it draws one.
	NewOffer(secret []byte) *wirepb.Offer
	// Busy reports whether the node is trying for as many shortcuts as it may.
	Busy() bool
}

// Agreement is all that an end needs to open the lane.
type Agreement struct {
	Ours, Theirs *wirepb.Offer
	// First is set at the end whose offer it was.
	First bool
}

// Secret has a part from each end, so that an offer which is answered twice never
// gives the same keys twice.
func (a *Agreement) Secret() []byte {
	if a.First {
		return slices.Concat(a.Ours.GetSecret(), a.Theirs.GetNonce())
	}
	return slices.Concat(a.Theirs.GetSecret(), a.Ours.GetNonce())
}

// Negotiation is one session's attempts. The zero value is ready.
type Negotiation struct {
	ours     *wirepb.Offer // our offer, or our answer
	offers   int           // how often it has been sent as an offer
	agreed   bool
	agreedAt time.Duration
	nextAt   time.Duration
	failures int

	sightings int
	lastSeen  time.Duration
}

// Idle notes a pause in the traffic.
func (n *Negotiation) Idle() { n.sightings = 0 }

// Traffic notes that packets flow, and were last seen at a time. It returns an
// offer if one is to be sent.
func (n *Negotiation) Traffic(now, seen time.Duration, host Host) *wirepb.Control {
	switch {
	case n.agreed:
	case n.sightings < sustained:
		if seen != n.lastSeen {
			n.sightings, n.lastSeen = n.sightings+1, seen
		}
	case now < n.nextAt:
	case n.offers == 0 && host.Busy():
		n.nextAt = now + offerEvery
	case n.offers == offerTries:
		n.Failed(now)
	default:
		if n.ours == nil {
			n.ours = host.NewOffer(nil)
		}
		n.offers, n.nextAt = n.offers+1, now+offerEvery
		return n.offer()
	}
	return nil
}

func (n *Negotiation) offer() *wirepb.Control {
	return &wirepb.Control{Body: &wirepb.Control_Offer{Offer: n.ours}}
}

// Offering reports whether an offer awaits its answer.
func (n *Negotiation) Offering(now time.Duration) bool {
	return !n.agreed && n.offers > 0 && now < n.nextAt
}

// Offered takes the other end's offer. It returns the reply, if any, and an
// agreement if that is new, and replaces any before it. Of two offers that cross,
// that of the end which prevails stands.
func (n *Negotiation) Offered(now time.Duration, theirs *wirepb.Offer, prevails bool, host Host) (reply *wirepb.Control, fresh *Agreement) {
	switch {
	case len(theirs.GetSecret()) != SecretSize:
		return nil, nil
	case !n.agreed && n.offers > 0 && prevails:
		return n.offer(), nil
	case n.agreed && bytes.Equal(n.ours.GetSecret(), theirs.GetSecret()):
	case n.agreed && now-n.agreedAt < offerEvery:
		return nil, nil // no member has us probe new addresses more often than this
	default:
		n.Reset()
		n.ours, n.agreed, n.agreedAt = host.NewOffer(theirs.GetSecret()), true, now
		fresh = &Agreement{Ours: n.ours, Theirs: theirs}
	}
	return &wirepb.Control{Body: &wirepb.Control_Answer{Answer: n.ours}}, fresh
}

// Answered takes an answer, and returns an agreement if it is to our offer.
func (n *Negotiation) Answered(now time.Duration, theirs *wirepb.Offer) *Agreement {
	if n.agreed || n.offers == 0 || !bytes.Equal(n.ours.GetSecret(), theirs.GetSecret()) {
		return nil
	}
	n.agreed, n.agreedAt = true, now
	return &Agreement{Ours: n.ours, Theirs: theirs, First: true}
}

// Succeeded forgives the failures so far.
func (n *Negotiation) Succeeded() { n.failures = 0 }

// Failed ends the attempt, and puts off the next.
func (n *Negotiation) Failed(now time.Duration) {
	*n = Negotiation{nextAt: now + min(firstPause<<min(n.failures, 10), lastPause), failures: n.failures + 1}
}

// Reset ends the attempt, if there is one.
func (n *Negotiation) Reset() { *n = Negotiation{failures: n.failures} }
