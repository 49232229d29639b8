package sim

import (
	"time"

	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/peer/steering"
	"github.com/plait-mesh/plait/core/routing"
)

// steerSoon has a daemon judge its links once this instant's changes are in.
func (x *node) steerSoon() {
	if x.daemon != nil {
		x.steerAfter(0)
	}
}

func (x *node) steerAfter(wait time.Duration) {
	n, d := x.net, x.daemon
	if wait == never || n.now+wait >= d.steerAt {
		return
	}
	d.steerAt = n.now + wait
	n.after(wait, func() {
		if x.running && x.daemon == d && d.steerAt == n.now {
			d.steerAt = never
			x.steer()
		}
	})
}

// steadyRank is a link's rank while it answers.
func (e *end) steadyRank() directory.Rank {
	switch w := e.wire; {
	case e.from.net.now < e.heldUntil:
		return directory.Unstable
	case w.backup:
		return directory.Backup
	case w.grade() == measure.Failing:
		return directory.Failing
	case w.grade() == measure.VeryLossy:
		return directory.Lossy
	}
	return directory.Good
}

func (e *end) listing(rank directory.Rank) directory.Link {
	return directory.Link{RoundTrip: e.info.RoundTrip, Surcharge: e.cost - e.info.RoundTrip, Loss: e.info.LossIn, Rank: rank}
}

// hasPoorLink reports whether the members' records can matter to the node's verdicts.
func (x *node) hasPoorLink() (poor bool) {
	x.eachEnd(func(e *end) {
		theirs := x.recordOf(e.to.id)
		poor = poor || e.suspect || e.verdict.Avoided != "" || e.wire.surcharge > 0 || e.steadyRank() > directory.Good ||
			theirs != nil && theirs.Neighbours[x.id].Rank > directory.Good
	})
	return poor
}

func (e *end) view() steering.Link {
	now, w := e.from.net.now, e.wire
	view := steering.Link{Neighbour: e.to.id, Cost: e.cost, Costed: w.surcharge > 0, Backup: w.backup, ProvenAt: e.provenAt, Was: e.verdict}
	if e.suspect {
		view.Rank, view.SuspectSince, view.Destinations = directory.Suspect, e.suspectSince, e.waitingFor()
		return view
	}
	if e.failed {
		e.failed, e.heldUntil = false, now+w.flaps[e.side].hold(now, e)
	}
	view.Rank = e.steadyRank()
	return view
}

// steer has the daemon's own rules decide which links the strategies get, and tells the members.
func (x *node) steer() {
	n, again := x.net, never
	var (
		ends  []*end
		views []steering.Link
	)
	x.eachEnd(func(e *end) { ends, views = append(ends, e), append(views, e.view()) })
	verdicts := make([]steering.Verdict, len(ends))
	if x.own != nil && x.hasPoorLink() {
		verdicts, again = steering.Decide(n.now, x.directory(), true, views)
	}
	listed := make(map[routing.NodeID]directory.Link, len(ends))
	for i, e := range ends {
		rank := views[i].Rank
		if e.carryOut(verdicts[i]); e.verdict.Bridge {
			rank = e.steadyRank()
		}
		if listed[e.to.id] = e.listing(rank); e.heldUntil > n.now {
			again, n.unsettledUntil = min(again, e.heldUntil-n.now), max(n.unsettledUntil, e.heldUntil)
		}
	}
	x.steerAfter(min(again, x.publishLinks(listed)))
}

func (e *end) carryOut(v steering.Verdict) {
	x, was := e.from, e.verdict
	if e.verdict = v; v.Probe {
		e.probeNow()
	}
	if v.Failed {
		e.noteFailure()
	}
	e.offer(membersTopic, true)
	for _, h := range x.hosts {
		e.offer(channelTopic(h.number), h.channel.needed)
		e.offer(strategyTopic(h.number), v.Avoided == "")
	}
	if was.Standby && !v.Standby {
		x.records.schedule()
		for _, h := range x.hosts {
			h.channel.schedule()
		}
		e.catchUp()
		e.setAlarm()
	}
}
