package dataplane

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/routing"
)

// maxBranches is how many paths one node uses for one destination.
const maxBranches = 8

// Branch is one of the lanes by which a frame can leave for its destination.
type Branch struct {
	Lane  *lane.Lane
	Label routing.Label
	Kind  BranchKind
}

// BranchKind says why a lane leads to a destination.
type BranchKind uint8

// The kinds.
const (
	// Routed is a path of the link that the route names.
	Routed BranchKind = iota
	// Alternate is a path of a link that the route names as one.
	Alternate
	// Bypass is a shortcut or a direct link that traffic takes in place of the route.
	Bypass
	// Spare is a shortcut that is worse than the route.
	Spare
)

// Fan is all the branches towards a destination, the one for ordinary traffic first.
type Fan struct {
	branches [maxBranches]Branch
	count    int
}

// Branches is valid until the fan changes.
func (fan *Fan) Branches() []Branch { return fan.branches[:fan.count] }

func (fan *Fan) add(l *lane.Lane, label routing.Label, kind BranchKind) {
	for _, b := range fan.Branches() {
		if b.Lane == l {
			return
		}
	}
	if l == nil || fan.count == maxBranches {
		return
	}
	fan.branches[fan.count] = Branch{l, label, kind}
	fan.count++
	for _, sibling := range l.Siblings() {
		fan.add(sibling, label, kind)
	}
}

func (p *Plane) addAlternates(fan *Fan, entry *fib.Entry, except routing.NodeID) {
	for _, id := range entry.Alternates {
		if id != routing.Nobody && id != except {
			fan.add(p.Neighbours.Get(id), 0, Alternate)
		}
	}
}

// FanFrom fills in the branches of a source. bypass, route and s may each be none.
func (p *Plane) FanFrom(fan *Fan, s *Session, bypass *lane.Lane, route NextHop) {
	fan.count = 0
	if fan.add(bypass, 0, Bypass); route.Lane != nil {
		fan.add(route.Lane, route.Entry.Label, Routed)
	}
	if s != nil {
		fan.add(s.Direct.Load(), 0, Spare)
	}
	if route.Lane != nil {
		p.addAlternates(fan, route.Entry, routing.Nobody)
	}
}

// second returns the branch for a second copy, if there is one.
func (fan *Fan) second(first *lane.Lane, mayDivert bool) (found Branch) {
	for _, b := range fan.Branches() {
		switch {
		case b.Lane == first || b.Kind == Alternate && !mayDivert:
		case !b.Lane.Doubt.Load():
			return b
		case found.Lane == nil:
			found = b
		}
	}
	return found
}

// Shares reports whether a branch takes a part of the traffic that is spread.
func (b Branch) Shares(mayDivert bool) bool {
	return b.Kind != Spare && (b.Kind != Alternate || mayDivert) && !b.Lane.Suspect.Load()
}

// share picks a branch by a point from 0 to 1, in proportion to their bandwidths. One
// with none counts as the least that is known.
func (fan *Fan) share(point float64, mayDivert bool) Branch {
	var weights [maxBranches]float64
	least, total := math.Inf(1), 0.0
	for _, b := range fan.Branches() {
		if bandwidth := b.Lane.Bandwidth.Load(); bandwidth > 0 {
			least = min(least, float64(bandwidth))
		}
	}
	if math.IsInf(least, 1) {
		least = 1
	}
	for i, b := range fan.Branches() {
		if b.Shares(mayDivert) {
			weights[i] = max(float64(b.Lane.Bandwidth.Load()), least)
			total += weights[i]
		}
	}
	point *= total
	for i, b := range fan.Branches() {
		if point -= weights[i]; point < 0 {
			return b
		}
	}
	return fan.branches[0]
}

// bucketOrder is this process's own, so that relays in a row split flows differently.
var bucketOrder = rand.Perm(frame.Buckets)

// errand is a frame that may take more than its first choice.
type errand struct {
	frame frame.Frame
	mark  frame.Mark
	// point places its flow, if it is spread.
	point float64
	// marks says that its destination takes them.
	marks bool
	// back, at a relay, is the link that a copy may be returned on.
	back *lane.Lane
}

// fanOut sends a frame by w.fan. While its lane is in doubt, a copy takes another way,
// so a false alarm costs no packet and moves no route.
func (w *Worker) fanOut(e errand) {
	fan, mayDivert := &w.fan, e.mark.MayDivert()
	first := fan.branches[0]
	switch {
	case e.mark.IsSpread():
		if first = fan.share(e.point, mayDivert); first.Kind == Alternate {
			e.mark, mayDivert = e.mark.Diverted(), false
		}
	case e.mark == frame.SecondCopy && fan.count > 1 && fan.branches[1].Kind == Routed:
		first = fan.branches[1] // the first copy has the link's lead
	}

	second, mark, doubt := Branch{}, frame.SecondCopy, first.Lane.Doubt.Load()
	if e.mark == frame.Duplicate || doubt && !e.mark.IsCopy() {
		second = fan.second(first.Lane, mayDivert)
	}
	if second.Lane == nil && doubt && mayDivert && e.back != nil && !first.Lane.Bridge.Load() {
		second, mark = Branch{Lane: e.back}, frame.Returned
	}
	if second.Lane == nil {
		w.sendOn(first, e, e.mark)
		return
	}
	// The frame may lie in the batch's own buffer, which a send can reuse.
	w.spare = append(w.spare[:0], e.frame...)
	w.sendOn(first, e, frame.FirstCopy)
	e.frame = w.batch.Reserve(len(w.spare))
	copy(e.frame, w.spare)
	w.sendOn(second, e, mark)
}

func (w *Worker) sendOn(b Branch, e errand, mark frame.Mark) {
	if e.frame.SetHop(b.Label, e.frame.Hops()); e.marks {
		e.frame.SetMark(mark)
	}
	w.sendFrame(b.Lane, e.frame)
}

// fanTarget makes the worker's fan that of its target.
func (w *Worker) fanTarget() {
	if t := &w.target; !t.fanned {
		var bypass *lane.Lane
		if t.via.Table == nil {
			bypass = t.via.Lane
		}
		w.plane.FanFrom(&w.fan, t.session, bypass, t.route)
		to := w.plane.Directory.Load().ByID(t.to)
		t.fanned, t.marks, w.hop.fanned = true, to != nil && to.Marks, false
	}
}

// launchSeveral is launch for a packet of a class, or whose lane is in doubt.
func (w *Worker) launchSeveral(f frame.Frame) {
	w.fanTarget()
	t := &w.target
	e := errand{frame: f, marks: t.marks}
	switch {
	case t.class != nil && t.class.Paths == Duplicate:
		e.mark = frame.Duplicate
	case t.class != nil && t.class.Paths == Spread:
		hash := flowHash(&w.header)
		e.mark, e.point = frame.Spread(hash), float64(hash>>32)/(1<<32)
	}
	// A bypass takes a frame whatever its header says.
	if w.address(f, t.to, t.route, maxHops); w.fan.count > 0 {
		w.fanOut(e)
	}
}

// relaySeveral is for a packet that has a mark, or whose next lane is in doubt.
func (w *Worker) relaySeveral(f frame.Frame) {
	h, fan := &w.hop, &w.fan
	if !h.fanned {
		to := w.plane.Directory.Load().ByID(h.destination)
		h.fanned, h.marks, w.target.fanned, fan.count = true, to != nil && to.Marks, false, 0
		fan.add(h.next, h.label, Routed)
		if t := w.plane.tableWith(h.table); t != nil && h.question.label == 0 && h.marks {
			if entry := t.Route(h.destination); entry != nil {
				w.plane.addAlternates(fan, entry, h.from.Neighbour)
			}
		}
	}
	e := errand{frame: f, mark: f.Mark(), marks: h.marks}
	e.point = (float64(bucketOrder[e.mark.Bucket()]) + 0.5) / frame.Buckets
	switch {
	case e.mark == frame.Returned && h.from.Neighbour == h.next.Neighbour:
		if i := slices.IndexFunc(fan.Branches(), func(b Branch) bool { return b.Kind == Alternate }); i >= 0 {
			w.sendOn(fan.branches[i], e, frame.SecondCopy)
		} else {
			w.drop(counters.Duplicate)
		}
		return
	case e.mark == frame.Returned:
		e.mark = frame.SecondCopy
	case h.marks && h.question.label == 0:
		e.back = h.from
	}
	w.fanOut(e)
}
