package sim

import (
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
)

const (
	// Between daemons, so many of the sampled pairs ping each other through the faults.
	pingedPairs = 20
	// pingLead is how long pings have flowed when a fault comes.
	pingLead = 3 * time.Second
)

// sampleFlows picks the pairs that ping. Up to half are chosen because a fault will hit them.
func (t *trial) sampleFlows(hit func(pair int) bool) (flows []Flow) {
	taken := make([]bool, len(t.pairs))
	for _, limit := range []int{pingedPairs / 2, pingedPairs} {
		for i := 0; i < len(t.pairs) && len(flows) < limit; i++ {
			if !taken[i] && (limit == pingedPairs || hit(i)) {
				taken[i], flows = true, append(flows, Flow{From: t.pairs[i].from, To: t.pairs[i].to})
			}
		}
	}
	return flows
}

// startPings returns once they flow. With a step, they keep a timeline.
func (t *trial) startPings(flows []Flow, step time.Duration) {
	for i, flow := range flows {
		t.pingers = append(t.pingers, t.startPinger(flow.withDefaults(), float64(i)/float64(len(flows)), t.now+pingLead, step))
	}
	t.Advance(pingLead)
}

func (t *trial) stopPings() {
	for _, p := range t.pingers {
		p.stop()
	}
}

// repair keeps traffic flowing after a fault, until tables have settled and the
// traffic arrives, or its senders would have given up.
func (t *trial) repair() {
	r := &t.result
	for _, p := range t.pingers {
		p.connected, p.outage = false, 0
	}
	traffic := t.startTraffic()
	for t.err == nil {
		traffic.step()
		settled := t.settledAt(traffic.began)
		if t.now >= settled && !traffic.broken || t.now >= settled+patience {
			break
		}
		if t.overdue(traffic.began) {
			r.Settled = false
			break
		}
	}
	if t.pingers == nil {
		r.RepairMS = max(r.RepairMS, milliseconds(traffic.mended-traffic.began))
	}
	for _, p := range t.pingers {
		p.endOutage()
		r.RepairMS = max(r.RepairMS, milliseconds(p.outage))
	}
	t.judgeRemains()
}

// judgeRemains counts what settled tables still hold for nodes that are cut off.
func (t *trial) judgeRemains() {
	_, partOf := t.parts()
	for _, x := range t.nodes {
		for _, route := range x.preferred().table.Routes() {
			if y := t.byID[route.Destination]; y == nil || partOf[y.index] != partOf[x.index] {
				t.result.StaleRoutes++
			}
		}
	}
	for i, p := range t.pairs {
		if partOf[p.from] != partOf[p.to] && t.Walk(p.from, p.to).Outcome == Looped {
			t.looped[i] = true
		}
	}
}

// traffic follows the tables for every sampled pair.
type traffic struct {
	*trial
	partOf  []int
	began   time.Duration
	probed  time.Duration
	version uint64 // of the tables at that time
	broken  bool
	mended  time.Duration // when it last was
	hops    []int

	// Of the pairs that are cut off: how many there are, how many loop and how many have
	// a route, and the mean milliseconds for which they did.
	cutOff, looping, stale int
	loopMS, staleMS        float64
}

func (t *trial) startTraffic() *traffic {
	f := &traffic{trial: t, began: t.now, mended: t.now}
	f.regroup()
	return f
}

// regroup follows a change of the nodes and links that are down.
func (f *traffic) regroup() {
	_, f.partOf = f.parts()
	for _, p := range f.pingers {
		p.setConnected(f.partOf[p.From] == f.partOf[p.To])
	}
	f.probe()
}

func (f *traffic) step() { f.stepUpTo(never) }

// stepUpTo lets a little time pass: a millisecond at first, and later 2% of the time
// since the strategies last gained or lost a link. That is how exact the times are.
func (f *traffic) stepUpTo(limit time.Duration) {
	from, linkedAt, least := f.now, f.linkedAt, time.Millisecond
	if f.options.Daemon {
		least *= 5 // since pings time the repair
	}
	pause := max((from-max(f.began, linkedAt))/50, least).Truncate(time.Millisecond)
	for until := min(from+pause, f.probed+fib.DemandEvery/2, limit); f.now < until && (f.linkedAt == linkedAt || f.now < from+least) && f.err == nil; {
		f.Advance(min(until-f.now, max(f.queue.due()-f.now, time.Millisecond)))
	}
	if f.broken {
		f.mended = f.now
	}
	if r := &f.result; f.cutOff > 0 {
		each := milliseconds(f.now-from) / float64(f.cutOff)
		if f.loopMS += each * float64(f.looping); !f.hasUndetectedFailure() {
			f.staleMS += each * float64(f.stale)
		}
		r.LostLoopMS, r.StaleMS = max(r.LostLoopMS, f.loopMS), max(r.StaleMS, f.staleMS)
	}
	if f.changes != f.version || f.now-f.probed >= fib.DemandEvery/2 {
		f.probe()
	}
}

func (f *traffic) probe() {
	f.probed, f.version, f.broken, f.cutOff, f.looping, f.stale = f.now, f.changes, false, 0, 0, 0
	for i, p := range f.pairs {
		from, to, connected := f.nodes[p.from], f.nodes[p.to], f.partOf[p.from] == f.partOf[p.to]
		trip := f.walk(from, to, f.hops[:0], connected)
		f.hops = trip.Hops
		f.circled[i] = f.circled[i] || trip.Outcome == Looped
		switch {
		case connected:
			f.broken = f.broken || trip.Outcome != Arrived
			from.demand(to.id)
		case !from.running:
		case !from.hasRoute(to.id): // one that was dropped, and lingers, is not the strategy's doing
			f.cutOff++
		case trip.Outcome == Looped:
			f.cutOff, f.stale, f.looping = f.cutOff+1, f.stale+1, f.looping+1
		default:
			f.cutOff, f.stale = f.cutOff+1, f.stale+1
		}
	}
}
