package firewall

import (
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
)

const (
	// judgedBytes is the start of a datagram that must come whole in the first
	// fragment, and hold the transport header. Since no later fragment may
	// reach into it, the order in which a host reassembles cannot matter.
	judgedBytes = 64
	// fragmentTimeout is how long a first fragment speaks for the others.
	fragmentTimeout = 5 * time.Second
	// maxDatagrams is how many fragmented datagrams one member can have under way.
	maxDatagrams = 64
)

// fragments remembers a member's latest first fragments that were allowed.
type fragments struct {
	ring [maxDatagrams]struct {
		datagram datagram
		size     int // of the first fragment's data
		deadline time.Duration
	}
	next int
}

// datagram is what the receiving host reassembles by.
type datagram struct {
	source, destination netip.Addr
	id                  uint32
	protocol            ippacket.Protocol // for IPv4 only
}

func datagramOf(h *ippacket.Header) datagram {
	d := datagram{source: h.Source, destination: h.Destination, id: h.Fragment.ID}
	if h.Source.Is4() {
		d.protocol = h.Protocol
	}
	return d
}

// index returns the slot that holds d, or -1. It looks at the newest first.
func (f *fragments) index(d datagram) int {
	for age := range maxDatagrams {
		if i := (f.next + maxDatagrams - 1 - age) % maxDatagrams; f.ring[i].datagram.id == d.id && f.ring[i].datagram == d {
			return i
		}
	}
	return -1
}

func soundFirstFragment(h *ippacket.Header, p []byte) bool {
	const tcpHeader = 20
	end := h.Fragment.Start + judgedBytes
	return len(p) >= end && h.Transport+tcpHeader <= end
}

// firstFragment records the verdict on the first fragment of a datagram, whose
// packet has size bytes.
func (t *table) firstFragment(h *ippacket.Header, size int, node uint32, allowed bool, now time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	d := datagramOf(h)
	if a := t.accounts[node]; a != nil && a.fragments != nil {
		if i := a.fragments.index(d); i >= 0 {
			a.fragments.ring[i].datagram = datagram{}
		}
	}
	if !allowed {
		return
	}
	a := t.account(node, now)
	if a.fragments == nil {
		a.fragments = new(fragments)
	}
	f := a.fragments
	slot := &f.ring[f.next]
	slot.datagram, slot.size, slot.deadline = d, size-h.Fragment.Start, now+fragmentTimeout
	f.next = (f.next + 1) % maxDatagrams
}

// laterFragment reports whether h continues a first fragment that was allowed,
// without overlapping it.
func (t *table) laterFragment(h *ippacket.Header, node uint32, now time.Duration) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.accounts[node]
	if a == nil || a.fragments == nil {
		return false
	}
	i := a.fragments.index(datagramOf(h))
	return i >= 0 && now < a.fragments.ring[i].deadline && h.Fragment.Offset >= a.fragments.ring[i].size
}
