package dataplane

import (
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/internal/offload"
)

const (
	// fitsAnyPath is the longest packet whose frame never goes in pieces.
	fitsAnyPath = lane.SafeSize - frame.Overhead
	// A stack hands over about a millisecond of a flow at a time, so a super-packet of
	// fastFlow bytes is from one for which the cipher's time counts. A slower flow is
	// better served by the fewest frames.
	fastFlow = 16 << 10
)

// Way names a [NextHop], and keeps neither its lane nor its table in memory.
type Way struct {
	Lane  lane.Index
	Table frame.TableID
}

// Way is that of a next hop which has a lane.
func (w NextHop) Way() Way {
	if w.Table == nil {
		return Way{Lane: w.Lane.Local}
	}
	return Way{w.Lane.Local, w.Table.ID}
}

// Survey is what a frame of that type has found on its path.
type Survey struct {
	// Frame is the largest that the relays pass on whole.
	Frame int
	// Super says that every relay has had its say, and that the destination takes
	// packets larger than their sender's segments.
	Super bool
}

// Surveyed is a survey that has reached its destination.
type Surveyed struct {
	Survey
	Number uint16
}

// SendSurvey has the destination of a session report on one way to it.
func (w *Worker) SendSurvey(s *Session, via NextHop, number uint16) {
	f := frame.Frame(w.batch.Reserve(frame.SurveySize))
	w.address(f, s.Keyring.Remote().ID, via, maxHops)
	f.StartSurvey(number, f.Hops())
	w.sendFrame(via.Lane, f)
}

// answerSurvey takes one from w.sender.
func (w *Worker) answerSurvey(f frame.Frame) {
	number, size, complete := f.Surveyed()
	found := &Surveyed{Survey{Frame: size, Super: complete && w.plane.takesSuper()}, number}
	w.post(ControlFrame{Surveyed: found}, w.sender.session.unsealedQuota)
}

func (p *Plane) takesSuper() bool {
	if p.Device == nil {
		return false
	}
	queue, ok := p.Device.Queues()[0].(offload.Queue)
	return ok && queue.TakesSuper()
}

// FromDeviceSuper is [Worker.FromDevice] for a TCP super-packet that stands for packets
// of segment bytes. It is looked up and judged once, and cut to suit its path.
func (w *Worker) FromDeviceSuper(p []byte, segment int) {
	if !w.cutter.Continues(p, segment) {
		w.cutter.Flush(w.sealPacket)
	}
	if !ippacket.Parse(p, &w.header) {
		w.drop(counters.Malformed)
		return
	}
	if member := w.unicastOwner(); member == nil || !w.aim(p, member) {
		offload.Recut(p, segment, segment, w.FromDevice)
		return
	}
	size, super := w.room()
	if len(p) >= fastFlow && (super || size < segment) {
		size -= size % frame.Stride
	} else if !super {
		size = min(size, segment)
	}
	w.cutter.Cut(p, size, segment, w.sealPacket)
}

// sealToFit seals the packet in w.header, and cuts it first if it is TCP that would
// go in pieces.
func (w *Worker) sealToFit(p []byte, partial bool) {
	if len(p) > fitsAnyPath && w.header.Protocol == ippacket.TCP {
		if size, _ := w.room(); len(p) > size && offload.MayRecut(p, partial) {
			w.rewritten = append(w.rewritten[:0], p...)
			offload.Recut(w.rewritten, size, len(p), w.sealPacket)
			return
		}
	}
	w.sealPacket(p, partial)
}

// room returns the longest packet that is known to fit the target's path, and whether
// one may be longer than its sender made it.
func (w *Worker) room() (size int, super bool) {
	t := &w.target
	if t.room.Frame == 0 {
		w.plane.raise(&t.session.Large)
		t.room = t.session.surveyOf(t.via.Way())
		t.room.Frame = min(t.room.Frame, t.via.Lane.Room())
		// A gateway would have to cut for its client again.
		if iprange.Covers(t.member.Clients, t.address) {
			t.room.Super = false
		}
		if t.class != nil && (t.class.Paths == Spread || t.class.Paths == Duplicate) {
			w.fanTarget()
			t.room.Super = false // no survey has seen the other paths
			for _, b := range w.fan.Branches() {
				if b.Shares(true) {
					t.room.Frame = min(t.room.Frame, b.Lane.Room())
				}
			}
		}
	}
	return t.room.Frame - frame.Overhead, t.room.Super
}

func (s *Session) surveyOf(way Way) Survey {
	if all := s.Surveys.Load(); all != nil {
		if found, ok := (*all)[way]; ok {
			return found
		}
	}
	return Survey{Frame: frame.MaxSize}
}
