// Package vnet is an in-memory IPv4 network for use inside [testing/synctest].
//
// A [Host] is an IP stack with routes, UDP, TCP and ping, and a [Segment] joins
// hosts under the conditions of package netem. A [Process] on a host is the
// machine that a node sees.
//
// One lock guards a whole [Network], and one goroutine delivers its packets. Every
// wait is on a [sync.Cond] or a timer, which lets virtual time pass. All exported
// methods are safe for concurrent use. A topology that makes no sense panics.
//
// It leaves out IPv6, fragments, ICMP errors, broadcast, and send buffers for UDP.
package vnet

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"
)

// Network is a set of hosts and segments, with one resolver.
type Network struct {
	note  func(change string)
	start time.Time
	done  chan struct{}

	mu       sync.Mutex
	random   *rand.Rand // for what a scenario builds, so that traffic cannot shift it
	chance   *rand.Rand // for sequence numbers and NAT ports
	events   eventQueue
	alarm    *time.Timer
	alarmAt  time.Duration
	closed   bool
	segments []*Segment
	hosts    []*Host
	aliases  int
	names    map[string][]netip.Addr
	noDNS    bool
	tap      Tap
}

// New starts a network. The seed decides its loss and jitter. note is told of each
// change of conditions or addresses, and must not call back.
func New(seed uint64, note func(change string)) *Network {
	n := &Network{
		note: note, start: time.Now(), done: make(chan struct{}),
		random: rand.New(rand.NewPCG(seed, 1)), chance: rand.New(rand.NewPCG(seed, 2)),
		alarm: time.NewTimer(0), names: map[string][]netip.Addr{},
	}
	go n.run()
	return n
}

// Close ends every connection, and stops the network.
func (n *Network) Close() {
	n.mu.Lock()
	for _, h := range n.hosts {
		h.powerOff()
	}
	n.closed = true
	n.alarm.Reset(0)
	n.mu.Unlock()
	<-n.done
}

func (n *Network) now() time.Duration { return time.Since(n.start) }

func (n *Network) notef(format string, args ...any) { n.note(fmt.Sprintf(format, args...)) }

// lock is for "defer n.lock().Unlock()".
func (n *Network) lock() *sync.Mutex {
	n.mu.Lock()
	return &n.mu
}
