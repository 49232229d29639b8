package sim

import (
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// switchStrategy puts another strategy in a daemon's config. The old one drains.
func (x *node) switchStrategy(number int, settings routing.Settings) {
	n, h := x.net, x.hostOf(number)
	switch {
	case h == x.preferred():
		return
	case !x.running:
		x.hosts[0] = x.newHost(number, settings)
		return
	case h == nil:
		h = x.newHost(number, settings)
		x.hosts = slices.Insert(x.hosts, 0, h)
		h.openChannel()
		h.start()
		x.eachEnd(func(e *end) { h.channel.needed = h.channel.needed || e.topics[channelTopic(number)].theirs != 0 })
	default:
		x.hosts = slices.Insert(slices.DeleteFunc(x.hosts, func(other *host) bool { return other == h }), 0, h)
	}
	x.steerSoon()
	n.unsettledUntil = max(n.unsettledUntil, n.now+h.definition().Warmup)
	if !n.draining {
		n.draining = true
		n.drain(slices.Repeat([]time.Duration{n.now}, len(n.definitions)))
	}
}

// drain stops each strategy that no running node has had in its config, or followed,
// for a while. neededAt has the last time that one had.
func (n *Network) drain(neededAt []time.Duration) {
	for _, x := range n.nodes {
		if !x.running {
			continue
		}
		neededAt[x.preferred().number] = n.now
		for _, h := range x.hosts[1:] {
			if h.carries() {
				neededAt[h.number] = n.now
			}
		}
		if x.own != nil && !slices.Equal(x.own.Needs, x.needs()) {
			x.steerSoon()
		}
	}
	n.draining = false
	for _, x := range n.nodes {
		for i := len(x.hosts) - 1; i > 0; i-- {
			if h := x.hosts[i]; n.now-neededAt[h.number] >= drainGrace {
				h.retire()
				x.hosts = slices.Delete(x.hosts, i, i+1)
			}
		}
		n.draining = n.draining || len(x.hosts) > 1
	}
	if n.draining {
		n.after(drainEvery, func() { n.drain(neededAt) })
	}
}

// carries reports whether any of the node's traffic follows the strategy.
func (x *host) carries() bool {
	for _, s := range x.sessions {
		if s.follows == x && x.net.now < s.activeUntil {
			return true
		}
	}
	return false
}

// needs names the strategies that have left the node's config, and still carry its traffic.
func (x *node) needs() (names []string) {
	for _, h := range x.hosts[1:] {
		if h.carries() {
			names = append(names, h.definition().Name)
		}
	}
	return names
}

func (x *host) retire() {
	x.stop()
	x.eachEnd(func(e *end) {
		e.offer(channelTopic(x.number), false)
		e.offer(strategyTopic(x.number), false)
	})
	for _, s := range x.sessions {
		if s.follows == x {
			s.follows = nil
		}
	}
}
