package sim

import (
	"time"
)

// pinger sends a flow's pings, and keeps count of what becomes of them.
type pinger struct {
	Flow
	net     *Network
	stopped bool

	began          time.Duration
	sent, answered int
	roundTrips     time.Duration // of those answered
	// timeline has those counts for each step since it began, if step is set.
	step     time.Duration
	timeline []tally

	// An outage is time without an answer while the two nodes are connected. That of a
	// ping which was lost by chance counts as one here.
	connected bool
	heardAt   time.Duration
	outage    time.Duration // the longest
}

type tally struct{ sent, answered int }

// ping is one request and its reply, of which there may be copies.
type ping struct {
	flow   *pinger
	sentAt time.Duration
	// What has arrived, and what has as a ghost.
	seen, haunted [2]bool
}

// startPinger sends its first ping after a part of the time between two. It counts
// those that leave once it has begun.
func (n *Network) startPinger(flow Flow, part float64, begins, step time.Duration) *pinger {
	p := &pinger{Flow: flow, net: n, began: begins, step: step}
	var send func()
	send = func() {
		if !p.stopped {
			p.send()
			n.after(p.gap(), send)
		}
	}
	n.after(time.Duration(part*float64(p.gap())), send)
	return p
}

func (p *pinger) gap() time.Duration { return time.Duration(float64(time.Second) / p.Rate) }

func (p *pinger) send() {
	n := p.net
	if p.counts(n.now) {
		p.sent++
		for int((n.now-p.began)/p.step) >= len(p.timeline) {
			p.timeline = append(p.timeline, tally{})
		}
		p.timeline[len(p.timeline)-1].sent++
	}
	if x := n.nodes[p.From]; x.running {
		x.sendPacket(&frame{kind: request, to: n.nodes[p.To], ping: &ping{flow: p, sentAt: n.now}})
	}
}

func (g *ping) arrived(f *frame) {
	p, now := g.flow, g.flow.net.now
	if g.seen[f.kind] || f.ghost && g.haunted[f.kind] {
		return
	}
	g.seen[f.kind], g.haunted[f.kind] = !f.ghost, true
	if f.kind == request {
		f.to.sendPacket(&frame{kind: reply, to: f.from, ping: g, ghost: f.ghost})
		return
	}
	if p.endOutage(); !f.ghost && p.counts(g.sentAt) {
		p.answered++
		p.roundTrips += now - g.sentAt
		p.timeline[(g.sentAt-p.began)/p.step].answered++
	}
}

func (p *pinger) counts(sentAt time.Duration) bool { return p.step > 0 && sentAt >= p.began }

func (p *pinger) endOutage() {
	if p.connected && !p.stopped {
		p.outage = max(p.outage, p.net.now-p.heardAt-p.gap())
	}
	p.heardAt = p.net.now
}

func (p *pinger) setConnected(connected bool) {
	if connected != p.connected {
		p.endOutage()
		p.connected = connected
	}
}

func (p *pinger) stop() {
	p.endOutage()
	p.stopped = true
}
