//go:build linux

package lab

import (
	"fmt"
	"strings"
	"time"
)

// Filter selects IP packets. It is an nftables expression.
type Filter string

// Filters by protocol.
const (
	Everything Filter = ""
	UDP        Filter = "meta l4proto udp"
	TCP        Filter = "meta l4proto tcp"
)

// Over selects packets of more than size bytes, IP header included.
func Over(size int) Filter { return Filter(fmt.Sprintf("meta length > %d", size)) }

// Randomly selects a share of packets, from 0 up to but not including 1.
func Randomly(share float64) Filter {
	return Filter(fmt.Sprintf("numgen random mod 100000 < %.0f", share*100000))
}

// Drop makes the segment lose, in every direction, the packets that match all
// the filters. Calls add up until [Segment.Heal].
func (s *Segment) Drop(filters ...Filter) {
	s.lab.t.Helper()
	for _, p := range s.ports {
		s.DropTo(p.host, filters...)
	}
}

// DropTo is [Segment.Drop] for the packets that travel to one host. They vanish
// on arrival, so their sender sees no error. Neighbour discovery is spared, so
// that the fault stays one-way and ends the moment it is healed.
func (s *Segment) DropTo(m Machine, filters ...Filter) {
	s.lab.t.Helper()
	var match strings.Builder
	for _, filter := range filters {
		match.WriteString(string(filter) + " ")
	}
	s.Unbatch()
	p := s.Port(m)
	p.host.Nft(fmt.Sprintf(`
		table netdev %[1]s {
			chain faults {
				type filter hook ingress device %[1]s priority 0
				icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept
				meta protocol { ip, ip6 } %[2]s drop
			}
		}`, p.Name, &match))
}

// Heal ends the drops of [Segment.Drop] and [Segment.DropTo].
func (s *Segment) Heal() {
	s.lab.t.Helper()
	for _, p := range s.ports {
		p.host.Nft(fmt.Sprintf("add table netdev %[1]s; delete table netdev %[1]s", p.Name))
	}
}

// Unbatch makes the segment carry packets one by one, as a real wire does. A
// veth otherwise passes a segmentation-offload batch of up to 64 KiB as one
// packet, which a filter or a capture would take for a single large one.
func (s *Segment) Unbatch() {
	s.lab.t.Helper()
	for _, p := range s.ports {
		p.host.Run("ethtool", "--features", p.Name, "tso", "off", "tx-udp-segmentation", "off")
	}
}

// Throttle limits each host on the segment to sending this many megabits a
// second, behind a queue that takes the given time to drain.
func (s *Segment) Throttle(megabits int, queue time.Duration) {
	s.lab.t.Helper()
	s.Unbatch()
	for _, p := range s.ports {
		p.host.Run("tc", "qdisc", "replace", "dev", p.Name, "root", "tbf", "burst", "32k",
			"rate", fmt.Sprintf("%dmbit", megabits), "latency", fmt.Sprintf("%dus", queue.Microseconds()))
	}
}

// Throttle has the port send this many megabits a second, through an htb class. Its
// queue counts packets, and a batch that the kernel has yet to split is one.
func (p *Port) Throttle(megabits int) {
	p.host.lab.t.Helper()
	p.host.Run("tc", "qdisc", "replace", "dev", p.Name, "root", "handle", "1:", "htb", "default", "1")
	p.host.Run("tc", "class", "add", "dev", p.Name, "parent", "1:", "classid", "1:1", "htb", "rate", fmt.Sprintf("%dmbit", megabits))
}

// BytesPerSecond measures a port for a period: both directions, with all headers.
func (p *Port) BytesPerSecond(period time.Duration) float64 {
	received, sent := p.Bytes()
	start, before := time.Now(), received+sent
	time.Sleep(period)
	received, sent = p.Bytes()
	return float64(received+sent-before) / time.Since(start).Seconds()
}

// Unplug takes the carrier from a port of a LAN. Its addresses and routes stay.
func (p *Port) Unplug() {
	p.host.lab.t.Helper()
	p.segment.bridge.Run("ip", "link", "set", p.socket, "down")
}

// PlugIn undoes [Port.Unplug].
func (p *Port) PlugIn() {
	p.host.lab.t.Helper()
	p.segment.bridge.Run("ip", "link", "set", p.socket, "up")
}
