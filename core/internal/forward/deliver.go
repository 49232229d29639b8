package forward

import (
	"bytes"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/clock"
	"github.com/plait-mesh/plait/core/internal/frame"
	"github.com/plait-mesh/plait/core/internal/lane"
	"github.com/plait-mesh/plait/core/internal/members"
	"github.com/plait-mesh/plait/core/internal/packet"
	"github.com/plait-mesh/plait/core/internal/tally"
	"github.com/plait-mesh/plait/core/routing"
)

// sender is the source that a frame claims.
type sender struct {
	member, self *members.Member
	session      *Session
}

// identify sets w.sender, or drops the frame and returns false.
func (w *Worker) identify(source routing.NodeID) bool {
	if w.sender.member != nil && w.sender.member.ID == source {
		return true
	}
	directory := w.plane.Directory.Load()
	member := directory.ByID(source)
	if member == nil || member == directory.Self {
		w.drop(tally.UnknownSource)
		return false
	}
	w.sender = sender{member: member, self: directory.Self, session: w.plane.SessionWith(member)}
	return true
}

// deliver takes a frame that is for this node.
func (w *Worker) deliver(from *lane.Lane, f frame.Frame) {
	if !w.identify(f.Source()) {
		return
	}
	kind, s := f.Type(), w.sender.session
	if kind == frame.Initiation || kind == frame.Response {
		if message, ok := s.Keyring.Vouched(f.Payload()); ok {
			w.post(Letter{Type: kind, Payload: message}, s.letters)
		} else {
			w.drop(tally.Unauthentic)
		}
		return
	}
	keys := s.Keyring.Opening(f.Key())
	if keys == nil {
		w.plane.raise(&s.Stranger)
		w.drop(tally.NoSession)
		return
	}
	payload, reason := keys.Open(f, &w.nonce)
	if reason != tally.None {
		w.drop(reason)
		return
	}
	if keys.Confirm() {
		w.plane.Wake()
	}
	switch kind {
	case frame.Packet, frame.PartialPacket:
		w.toDevice(payload, kind == frame.PartialPacket)
	case frame.Control, frame.Trace:
		w.post(Letter{Type: frame.Control, Payload: payload, ByShortcut: from.IsShortcut()}, s.letters)
	default:
		w.drop(tally.Malformed)
	}
}

func (w *Worker) toDevice(p []byte, partial bool) {
	h, wall := &w.header, w.plane.Firewall.Load()
	switch {
	case !packet.Parse(p, h):
		w.drop(tally.Malformed)
	case !w.sender.member.Owns(h.Source):
		w.drop(tally.ForgedSource)
	case !w.sender.self.Owns(h.Destination) || h.SourceRouted:
		w.drop(tally.WrongDestination)
	case wall != nil && !wall.Inbound(h, p, w.sender.member.Certificate, w.now()):
		w.drop(tally.Firewall)
	case w.plane.Device == nil:
		w.drop(tally.Device)
	default:
		if w.writer == nil {
			queues := w.plane.Device.Queues()
			w.writer = queues[int(w.plane.workers.Add(1))%len(queues)].NewWriter()
		}
		w.writer.Add(p, partial)
		count(&w.received, len(p))
	}
}

// post hands a letter from w.sender to the sessions actor, with a copy of its
// payload, if a quota allows.
func (w *Worker) post(letter Letter, quota *rate.Limiter) {
	if len(letter.Payload) > maxLetter {
		w.drop(tally.Malformed)
		return
	}
	letter.Session, letter.At = w.sender.session, clock.Now()
	if quota.Allow() {
		letter.Payload = bytes.Clone(letter.Payload)
		if w.plane.Post(letter) {
			return
		}
	}
	w.drop(tally.Overload)
}
