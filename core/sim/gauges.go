package sim

import (
	"math"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/peer/probing"
	"github.com/plait-mesh/plait/core/routing"
)

// gauges are what two daemons have measured of a wire. They begin as if those had
// long watched it, and move only once its conditions have changed. So chance does not
// give one strategy other costs than the next.
type gauges struct {
	ways      [2]way // from each of the wire's nodes
	floor     measure.Floor
	measuring bool

	// As reported.
	roundTrip time.Duration
	grade     measure.Grade
	loss      [2]float64
}

// way is the loss in one direction.
type way struct {
	measure.Loss
	sent, lost int // since the last probe
	lostAt     time.Duration
	// The share that the members were last told of.
	told float64
	pace measure.Pace
}

// longWatched returns what a daemon makes of a steady loss, some minutes before the start.
func (n *Network) longWatched(loss float64) measure.Loss {
	const batch, batches = 10, 200
	watched, known := n.watched[loss]
	if known {
		return watched
	}
	for i := range batches {
		lost := int(float64(i+1)*batch*loss) - int(float64(i)*batch*loss)
		watched.Add(time.Duration(i)*probing.FlowPeriod-10*time.Minute, batch, lost)
	}
	if n.watched == nil {
		n.watched = map[float64]measure.Loss{}
	}
	n.watched[loss] = watched
	return watched
}

func (n *Network) gradeOf(loss float64) measure.Grade {
	watched := n.longWatched(loss)
	return watched.Grade()
}

func (n *Network) newGauges(w *wire) *gauges {
	g := &gauges{floor: measure.Floor{Window: probing.LinkWindow}, roundTrip: 2 * w.delay, loss: w.loss}
	for side, loss := range w.loss {
		g.ways[side] = way{Loss: n.longWatched(loss), told: loss, pace: measure.Pace{Last: n.now - time.Duration(w.dice.Int64N(int64(measure.MostReportGap)))}}
		g.grade = max(g.grade, g.ways[side].Grade())
	}
	return g
}

func (w *wire) startMeasuring(now time.Duration) {
	if w.gauges == nil {
		w.gauges = w.nodes[0].net.newGauges(w)
	}
	if g := w.gauges; !g.measuring {
		g.measuring = true
		g.floor.Add(now, g.roundTrip)
	}
}

func (w *wire) grade() measure.Grade {
	if w.gauges == nil {
		return measure.Clean
	}
	return w.gauges.grade
}

// cost is that of a link between daemons, or else of an ideal one.
func (w *wire) cost() time.Duration {
	switch {
	case w.line == nil:
		return 2 * w.delay
	case w.gauges == nil:
		return 2*w.delay + w.surcharge
	}
	return w.gauges.grade.Cost(w.gauges.roundTrip) + w.surcharge
}

// figures is what a daemon tells its strategies of a link.
func (e *end) figures() (cost time.Duration, info routing.Link) {
	w := e.wire
	info = routing.Link{RoundTrip: 2 * w.delay, Carrier: routing.UDP, Bandwidth: w.usual.bandwidth}
	if g := w.gauges; g != nil {
		info.RoundTrip, info.LossOut, info.LossIn = g.roundTrip, g.loss[e.side], g.loss[1-e.side]
	}
	return w.cost(), info
}

// measure takes a probe, which tells what has been sent to this end.
func (e *end) measure(p probe) {
	now, g := e.from.net.now, e.wire.gauges
	if g == nil {
		return
	}
	in := &g.ways[1-e.side]
	if in.lost > 0 {
		in.lostAt = now
	}
	if in.sent > 0 {
		in.Add(now, in.sent, in.lost)
		e.reportLoss(in)
	}
	if in.sent, in.lost = 0, 0; !g.measuring {
		return
	}
	if p == pong {
		g.floor.Add(now, 2*e.wire.delay)
	}
	if least := g.floor.Least(); (least - g.roundTrip).Abs() > max(g.roundTrip/4, measure.RoundTripStep) {
		g.roundTrip = least
	}
	if grade := max(g.ways[0].Grade(), g.ways[1].Grade()); grade != g.grade {
		g.grade = grade
		for side := range g.ways {
			g.loss[side] = math.Round(g.ways[side].Share()*1000) / 1000
		}
	}
	if cost, info := e.figures(); cost != e.cost || info != e.info {
		e.setFigures(cost, info)
		e.from.steerSoon()
	}
}

// reportLoss counts the record that a daemon floods when the loss that it measures has
// wandered. That moves no route, so it is not sent.
func (e *end) reportLoss(in *way) {
	n := e.from.net
	if own := e.from.own; own != nil && in.pace.AllowsNoise(n.now, n.Len()) && math.Abs(in.Share()-in.told) > max(in.told/3, measure.LossStep) {
		in.told = in.Share()
		in.pace.Note(n.now, n.Len())
		n.wireBytes += int64(max(2*len(n.wires)-n.Len()+1, 1)) * int64(own.size+messageOverhead+tlsOverhead+2*tcpHeaders)
	}
}

// lossPingAt is when a ping is worth sending for the sake of measuring loss.
func (e *end) lossPingAt() time.Duration {
	g := e.wire.gauges
	if g == nil || e.standby() {
		return never
	}
	switch in := &g.ways[1-e.side]; {
	case e.flowing() && in.InDoubt():
		return e.lastPing + probing.DoubtPeriod
	case in.Grade() > measure.Clean:
		return max(e.lastPing+probing.RetryPeriod, in.lostAt+min(max((in.lostAt-in.Since())/2, probing.LeastLossRest), probing.MostLossRest))
	}
	return never
}
