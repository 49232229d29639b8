package liveness

import (
	"math"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/peer/probing"
)

const (
	// A lane is congested when its round trip has grown by a quarter, and by so much
	// that its own traffic makes up several full packets of that queue.
	leastQueueDelay = 2 * time.Millisecond
	leastQueueBytes = 4 << 10
	congestionHold  = 3 * time.Second
	// snapshotEvery is at least how far back loss is forgiven once its cause is found.
	snapshotEvery = 2 * time.Second

	// lossLife is how long a grade outlives the move of frames to the stream.
	lossLife = time.Minute
)

// gauges measure a lane's load, delay and loss. They leave out the delay and the
// drops of a queue that the lane's own traffic has filled, since those would
// follow the traffic to any other link.
type gauges struct {
	floor measure.Floor
	usual measure.Usual

	window                           activity
	windowStart                      time.Duration
	frameRate, inboundRate, byteRate float64
	congestedUntil                   time.Duration

	// Each end grades what it receives, and tells the other.
	inbound       measure.Loss
	theirs        Report
	tally         measure.Tally
	snapshots     [2]measure.Loss // the older first
	snapshotAt    time.Duration
	lostAt        time.Duration
	streamedSince time.Duration

	// Of probes by UDP that are not padded.
	probesSent, probesHeard, pingsSent, pongsHeard uint32
}

func (g *gauges) load(now time.Duration, seen activity) {
	w := &g.window
	w.sent, w.received, w.bytes = w.sent+seen.sent, w.received+seen.received, w.bytes+seen.bytes
	if span := now - g.windowStart; span >= probing.LoadWindow {
		keep := math.Exp(-float64(span) / float64(probing.LoadMemory))
		blend := func(old float64, count int) float64 { return old*keep + (1-keep)*float64(count)/span.Seconds() }
		g.frameRate, g.inboundRate = blend(g.frameRate, w.sent+w.received), blend(g.inboundRate, w.received)
		g.byteRate = max(g.byteRate*keep, float64(w.bytes)/span.Seconds())
		g.window, g.windowStart = activity{}, now
	}
	if g.streamedSince != 0 && now-g.streamedSince >= lossLife {
		g.inbound, g.theirs, g.snapshots, g.streamedSince = measure.Loss{}, Report{}, [2]measure.Loss{}, 0
	}
}

func (g *gauges) flowing() bool { return g.frameRate >= probing.FlowRate }

// inboundGap is the usual time between frames from the other end, up to probing.FlowPeriod.
func (g *gauges) inboundGap() time.Duration {
	return time.Duration(float64(time.Second) / max(g.inboundRate, 1/probing.FlowPeriod.Seconds()))
}

// sample takes a round trip.
func (g *gauges) sample(now, roundTrip time.Duration) {
	g.usual.Add(now, roundTrip)
	least := g.floor.Least()
	if queue := roundTrip - least; least > 0 && queue >= max(least/4, leastQueueDelay) && g.byteRate*queue.Seconds() >= leastQueueBytes {
		if now >= g.congestedUntil {
			g.forgive()
		}
		g.congestedUntil = now + congestionHold + 2*roundTrip
	}
	if now >= g.congestedUntil || roundTrip < least {
		g.floor.Add(now, roundTrip)
	}
}

// forgive forgets the loss of the last few seconds.
func (g *gauges) forgive() {
	g.inbound, g.snapshots[1] = g.snapshots[0], g.snapshots[0]
	g.tally.Restart()
}

// report counts a probe that is about to go by UDP, and returns what it is to say.
func (g *gauges) report(probe Probe, datagrams uint32, retreat bool) Report {
	if probe.Pong || probe.Size == 0 {
		g.probesSent++
	}
	if !probe.Pong && probe.Size == 0 {
		g.pingsSent++
	}
	return Report{Present: true, Sent: datagrams + g.probesSent, Loss: in255ths(g.inbound.Share()), Grade: g.inbound.Grade(), Retreat: retreat}
}

// count takes a probe that came by UDP. Unless the lane is sound, it only counts it.
func (g *gauges) count(now time.Duration, a Arrival, sound bool) {
	if a.Pong || a.Size == 0 {
		g.probesHeard++
	}
	if a.Pong && a.Size == 0 {
		g.pongsHeard++
	}
	sent, received := a.Report.Sent, a.Frames+g.probesHeard
	switch {
	case !a.Report.Present && (!a.Pong || a.Size != 0):
		return
	case !a.Report.Present: // the first release, so only pings tell, of both directions at once
		sent, received = g.pingsSent, g.pongsHeard
	case a.Report.Retreat != g.theirs.Retreat:
		g.forgive()
	}
	g.theirs = a.Report
	batch := g.tally.Add(now, sent, received)
	switch {
	case batch.Mistaken:
		g.forgive()
		return
	case !sound || now < g.congestedUntil:
		g.tally.Restart()
		return
	case batch == measure.Batch{}:
		return
	}
	if now-g.snapshotAt >= snapshotEvery {
		g.snapshots, g.snapshotAt = [2]measure.Loss{g.snapshots[1], g.inbound}, now
	}
	if g.inbound.Add(now, batch.Datagrams, batch.Lost); batch.Lost > 0 {
		g.lostAt = now
	}
}

// lossPeriod is how soon after the last a ping is worth sending for the sake of
// measuring loss.
func (g *gauges) lossPeriod(now time.Duration, standby bool) time.Duration {
	rest := min(max((g.lostAt-g.inbound.Since())/2, probing.LeastLossRest), probing.MostLossRest)
	switch {
	case now < g.congestedUntil || standby:
	case g.flowing() && g.inbound.InDoubt():
		return probing.DoubtPeriod
	case g.inbound.Grade() > measure.Clean && now >= g.lostAt+rest:
		return probing.RetryPeriod
	}
	return 2 * probing.StandbyPeriod
}

func (g *gauges) outboundLoss() float64 { return float64(g.theirs.Loss) / math.MaxUint8 }

func (g *gauges) roundTripLoss() float64 { return 1 - (1-g.inbound.Share())*(1-g.outboundLoss()) }
