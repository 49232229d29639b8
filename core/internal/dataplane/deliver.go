package dataplane

import (
	"bytes"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/offload"
)

// sender is the source that a frame claims.
type sender struct {
	member, self *directory.Member
	session      *Session
	// admitted is that of its last packet in this batch which passed every check.
	admitted ippacket.Header
}

// identify sets w.sender, or drops the frame and returns false.
func (w *Worker) identify(source routing.NodeID) bool {
	if w.sender.member != nil && w.sender.member.ID == source {
		return true
	}
	directory := w.plane.Directory.Load()
	member := directory.ByID(source)
	if member == nil || member == directory.Self {
		w.drop(counters.UnknownSource)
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
		switch message, ok := s.Keyring.CheckMAC(f.Payload()); {
		case !ok:
			w.drop(counters.Unauthentic)
		case s.Keyring.Spent(kind, message):
			w.drop(counters.Replayed)
		default:
			w.post(ControlFrame{Type: kind, Payload: message}, s.controlQuota)
		}
		return
	}
	if kind == frame.Survey {
		w.answerSurvey(f)
		return
	}
	keys := s.Keyring.Opening(f.Key())
	if keys == nil {
		w.plane.raise(&s.UnknownKey)
		w.drop(counters.NoSession)
		return
	}
	payload, reason := keys.Open(f, &w.nonce)
	if reason == counters.Replayed && f.Mark().IsCopy() {
		reason = counters.Duplicate
	}
	if reason != counters.None {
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
		w.post(ControlFrame{Type: frame.Control, Payload: payload, ByShortcut: from.IsShortcut()}, s.controlQuota)
	default:
		w.drop(counters.Malformed)
	}
}

func (w *Worker) toDevice(p []byte, partial bool) {
	h, gateway, segment := &w.header, w.plane.Gateway.Load(), 0
	if partial {
		segment = offload.Restore(p)
	}
	switch {
	case !ippacket.Parse(p, h):
		w.drop(counters.Malformed)
	case *h != w.sender.admitted && !w.admit(p, partial):
	case gateway != nil && gateway.concerns(h):
		w.memberToClient(gateway, p, partial, segment)
	default:
		w.write(p, partial, segment)
	}
}

// admit reports whether the packet in w.header may go on. It deals with any other.
func (w *Worker) admit(p []byte, partial bool) bool {
	switch h, wall := &w.header, w.plane.Firewall.Load(); {
	case h.Destination.IsMulticast():
		w.fromGroup(p, partial)
	case !w.sender.member.Owns(h.Source) && !w.returns(h):
		w.drop(counters.ForgedSource)
	case !w.sender.self.Owns(h.Destination) && !w.leaves(h) || h.SourceRouted:
		w.drop(counters.WrongDestination)
	case wall != nil && !wall.Inbound(h, p, w.sender.member.Sender(h.Source), w.now()):
		w.deny(w.sender.member)
	default:
		// The verdict on other packets may rest on more than their headers.
		if hasPorts(h) && !h.Fragmented() {
			w.sender.admitted = *h
		}
		return true
	}
	return false
}

// deny drops the packet in w.header, which the firewall has kept out.
func (w *Worker) deny(from *directory.Member) {
	w.drop(counters.Firewall)
	w.plane.Denials.Note(&w.header, from.Certificate, w.now())
}

// write hands a packet that has passed every check to the device. segment is zero
// unless the packet stands for several of that length.
func (w *Worker) write(p []byte, partial bool, segment int) {
	if w.plane.Device == nil {
		w.drop(counters.Device)
		return
	}
	if watch := w.plane.watch.Load(); watch != nil {
		watch.inbound(&w.header, p)
	}
	if w.writer == nil {
		queues := w.plane.Device.Queues()
		w.writer = queues[int(w.plane.workers.Add(1))%len(queues)].NewWriter()
		w.super, _ = w.writer.(offload.Writer)
	}
	switch {
	case segment == 0:
		w.writer.Add(p, partial)
	case w.super != nil:
		w.super.AddSuper(p, segment)
	default: // no survey has asked for it
		w.drop(counters.Malformed)
		return
	}
	count(&w.received, len(p))
}

// post hands a control frame from w.sender to the sessions actor, with a copy of its
// payload, if a quota allows.
func (w *Worker) post(control ControlFrame, quota *rate.Limiter) {
	if len(control.Payload) > maxControl {
		w.drop(counters.Malformed)
		return
	}
	control.Session, control.At = w.sender.session, clock.Now()
	if quota.Allow() {
		control.Payload = bytes.Clone(control.Payload)
		if w.plane.Post(control) {
			return
		}
	}
	w.drop(counters.Overload)
}
