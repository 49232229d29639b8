// Package netem describes the conditions on a link, and works out what they do to
// each packet. It has no I/O and no clock, so the virtual lab and the namespace
// lab share it, and a scenario means the same in both.
package netem

import (
	"fmt"
	"strings"
	"time"
)

// Rate is in bits a second.
type Rate int64

// Units of [Rate].
const (
	Kbps Rate = 1000
	Mbps      = 1000 * Kbps
)

func (r Rate) String() string { return fmt.Sprintf("%.4g Mb/s", float64(r)/float64(Mbps)) }

// Protocol is an IP protocol number.
type Protocol uint8

// The protocols that the labs carry.
const (
	ICMP Protocol = 1
	TCP  Protocol = 6
	UDP  Protocol = 17
)

// DefaultQueue stands in for a [Conditions.Queue] of zero.
const DefaultQueue = 50 * time.Millisecond

// Conditions describe one direction of a link. The zero value is a perfect link.
type Conditions struct {
	// Delay is one way.
	Delay time.Duration
	// Jitter varies the delay evenly, by up to this much either side. Packets stay
	// in order, so one that is late holds up those behind it.
	Jitter time.Duration
	// Loss is the share of packets that are lost at random, from 0 to 1.
	Loss float64
	// Rate is that of a bottleneck, which counts Ethernet headers. Zero is none.
	Rate Rate
	// Queue is how long the bottleneck takes to send all that it can hold. As in
	// Linux's tbf the limit is in bytes, so a small packet may fit where a large one is lost.
	Queue time.Duration
	// The link stalls for Stall at the start of Every period, the first time when
	// these are set. A stall holds packets and drops none.
	Stall, Every time.Duration
	// MTU is the largest IP packet that passes. Larger ones vanish, with no ICMP
	// error. Zero is no limit.
	MTU int
	// Cut loses everything.
	Cut bool
	// BlockUDP and BlockTCP lose all of one protocol.
	BlockUDP, BlockTCP bool
}

// Blocks reports whether every packet of this size and protocol is lost.
func (c *Conditions) Blocks(size int, protocol Protocol) bool {
	return c.Cut || c.MTU > 0 && size > c.MTU || c.BlockUDP && protocol == UDP || c.BlockTCP && protocol == TCP
}

func (c Conditions) String() string {
	var parts []string
	add := func(applies bool, text string) {
		if applies {
			parts = append(parts, text)
		}
	}
	add(c.Cut, "cut")
	add(c.BlockUDP, "no UDP")
	add(c.BlockTCP, "no TCP")
	add(c.Delay > 0, "delay "+c.Delay.String())
	add(c.Jitter > 0, "jitter "+c.Jitter.String())
	add(c.Loss > 0, fmt.Sprintf("loss %.3g%%", 100*c.Loss))
	add(c.Rate > 0, fmt.Sprintf("%v with a queue of %v", c.Rate, c.queue()))
	add(c.stalls(), fmt.Sprintf("stall of %v every %v", c.Stall, c.Every))
	add(c.MTU > 0, fmt.Sprint("MTU ", c.MTU))
	add(len(parts) == 0, "perfect")
	return strings.Join(parts, ", ")
}

func (c *Conditions) stalls() bool { return c.Stall > 0 && c.Every > 0 }

func (c *Conditions) queue() time.Duration {
	if c.Queue == 0 {
		return DefaultQueue
	}
	return c.Queue
}
