package dataplane

import (
	"fmt"
	"net/netip"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/routing"
)

// hop is a question to the tables, and their answer.
type hop struct {
	question
	// next is nil for a frame that ends here, or that has a reason to be dropped.
	next   *lane.Lane
	label  routing.Label
	reason counters.Reason
	// fanned says that the worker's fan is for this hop, and marks that its destination takes them.
	fanned, marks bool
}

type question struct {
	from        *lane.Lane
	table       frame.TableID
	destination routing.NodeID
	label       routing.Label
}

// Receive takes a datagram from a socket. A panic costs only that datagram.
func (w *Worker) Receive(datagram []byte, from netip.AddrPort, on underlay.Socket) {
	defer w.survive()
	index, ok := lane.IndexOf(datagram)
	if !ok {
		w.drop(counters.Malformed)
		return
	}
	if w.onLane == nil || w.onLane.Local != index {
		if w.onLane = w.plane.Lanes.Get(index); w.onLane == nil {
			w.drop(counters.UnknownLink)
			return
		}
	}
	f, reason := w.onLane.Open(datagram, from, on, &w.nonce)
	w.forward(w.onLane, f, reason)
}

func (w *Worker) survive() {
	if cause := recover(); cause != nil {
		if w.plane.Panicked == nil {
			panic(cause)
		}
		w.plane.Panicked(fmt.Sprint(cause))
		w.drop(counters.Malformed)
	}
}

// FromStream takes a frame from the TCP side of a link.
func (w *Worker) FromStream(from *lane.Lane, body []byte) {
	f, reason := from.FromStream(body)
	w.forward(from, f, reason)
}

func (w *Worker) forward(from *lane.Lane, f frame.Frame, reason counters.Reason) {
	if reason != counters.None {
		w.drop(reason)
	}
	if f == nil {
		return
	}
	if q := (question{from, f.Table(), f.Destination(), f.Label()}); q != w.hop.question {
		w.hop = w.plane.answer(q)
	}
	switch next := w.hop.next; {
	case w.hop.reason != counters.None:
		w.drop(w.hop.reason)
	case next == nil:
		w.deliver(from, f)
	case f.Hops() <= 1:
		w.expire(f)
	default:
		f.SetHop(w.hop.label, f.Hops()-1)
		count(&w.relayed, len(f))
		if f.Type() == frame.Survey {
			f.Narrow(next.Room())
		}
		if f.Mark() != frame.Unmarked || next.Doubt.Load() && f.IsPacket() {
			w.relaySeveral(f)
		} else {
			w.sendFrame(next, f)
		}
	}
}

var dropReasons = [...]counters.Reason{
	fib.NoTable: counters.UnknownStrategy, fib.NoRoute: counters.NoRoute, fib.NoLabel: counters.NoLabel, fib.WrongNode: counters.WrongDestination,
}

func (p *Plane) answer(q question) hop {
	t := p.tableWith(q.table)
	onward, verdict := t.Lookup(fib.Query{At: p.Identity.ID, From: q.from.Neighbour, Destination: q.destination, Label: q.label})
	switch {
	case verdict == fib.Deliver:
		return hop{question: q}
	case q.from.IsShortcut():
		return hop{question: q, reason: counters.WrongDestination}
	case p.NoRelay.Load():
		return hop{question: q, reason: counters.NoRelay}
	case p.RefusedBy(q.destination) != nil:
		return hop{question: q, reason: counters.Refused}
	case verdict != fib.Forward:
		return hop{question: q, reason: dropReasons[verdict]}
	}
	next := p.Neighbours.Get(onward.Via)
	if next == nil {
		return hop{question: q, reason: counters.NoRoute}
	}
	return hop{question: q, next: next, label: onward.Label}
}

func (p *Plane) tableWith(id frame.TableID) *fib.Table {
	for _, t := range p.Tables() {
		if t.ID == id {
			return t
		}
	}
	return nil
}

func (w *Worker) expire(f frame.Frame) {
	if f.Type() != frame.Trace {
		w.drop(counters.HopLimit)
	} else if w.identify(f.Source()) {
		w.post(ControlFrame{Expired: &Expired{Destination: f.Destination(), Counter: f.Counter()}}, w.sender.session.unsealedQuota)
	}
}
