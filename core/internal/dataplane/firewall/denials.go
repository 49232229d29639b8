package firewall

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	maxDenials = 16
	// Each member has so many denials noted, and so many of those logged.
	noteEvery, noteBurst = 100 * time.Millisecond, 20
	logEvery, logBurst   = 10 * time.Second, 10
	// One kind of packet is noted once in noteAgain, and logged once in logAgain.
	noteAgain = time.Second
	logAgain  = time.Minute
	// quotaSlots is how many members have quotas of their own. Beyond that they share.
	quotaSlots = 256
)

// Denials is the latest kinds of packet that were kept out. The zero value is empty,
// and safe for concurrent use. A flood takes its lock ten times a second, and
// allocates nothing.
type Denials struct {
	// Due is called when [Denials.TakeDue] has something new. It does not block, and is
	// set before the first packet.
	Due func()

	quotas [quotaSlots]struct{ note, log quota }
	// recent has hashes of a kind and the time, so that repeats use up no quota.
	recent [64]atomic.Uint64

	mu      sync.Mutex
	entries [maxDenials]denial // the newest first
	count   int
}

// kind is what packets have in common that count as one denial.
type kind struct {
	source, destination [16]byte
	member              uint32
	port, protocol      uint16
}

type denial struct {
	kind
	name  string
	last  time.Time
	logAt time.Duration // when it may be logged again
	due   bool
}

// quota is a token bucket, as the time at which it is full again.
type quota struct{ fullAt atomic.Int64 }

func (q *quota) has(now, every time.Duration, burst int) bool {
	return time.Duration(q.fullAt.Load())-now <= every*time.Duration(burst-1)
}

// take needs the lock, and reports whether there was a token.
func (q *quota) take(now, every time.Duration, burst int) bool {
	if !q.has(now, every, burst) {
		return false
	}
	q.fullAt.Store(int64(max(now, time.Duration(q.fullAt.Load())) + every))
	return true
}

var denialSeed = maphash.MakeSeed()

// Note takes a packet that was denied, from a member or from a host behind it. A later
// fragment has no port to tell, and is left out.
func (d *Denials) Note(h *ippacket.Header, member *identity.Certificate, now time.Duration) {
	quotas := &d.quotas[member.ID%quotaSlots]
	if h.Fragment.Offset != 0 || !quotas.note.has(now, noteEvery, noteBurst) {
		return
	}
	k := kind{source: h.Source.As16(), destination: h.Destination.As16(), member: member.ID, protocol: uint16(h.Protocol)}
	if h.Message == ippacket.NotICMP {
		k.port = h.DestinationPort
	}
	hash := maphash.Comparable(denialSeed, k)
	slot, stamp := &d.recent[hash%uint64(len(d.recent))], hash+uint64(now/noteAgain)
	if slot.Load() == stamp {
		return
	}
	slot.Store(stamp)

	d.mu.Lock()
	defer d.mu.Unlock()
	if !quotas.note.take(now, noteEvery, noteBurst) {
		return
	}
	entry := d.toFront(k)
	entry.name, entry.last = member.Name, time.Now()
	if now >= entry.logAt && quotas.log.take(now, logEvery, logBurst) {
		if entry.logAt, entry.due = now+logAgain, true; d.Due != nil {
			d.Due()
		}
	}
}

// toFront makes the entry for a kind the first, and adds it if there is none.
func (d *Denials) toFront(k kind) *denial {
	entry := denial{kind: k}
	i := slices.IndexFunc(d.entries[:d.count], func(e denial) bool { return e.kind == k })
	switch {
	case i >= 0:
		entry = d.entries[i]
	case d.count < maxDenials:
		i = d.count
		d.count++
	default:
		i = d.victim()
	}
	copy(d.entries[1:], d.entries[:i])
	d.entries[0] = entry
	return &d.entries[0]
}

// victim picks the oldest entry of the member that has the most, so that one member's
// port scan pushes out no other's. One that has yet to be logged goes last.
func (d *Denials) victim() (index int) {
	most := 0
	for i := range d.entries {
		count := 0
		for j := range d.entries {
			if d.entries[j].member == d.entries[i].member && !d.entries[i].due {
				count++
			}
		}
		if count >= most {
			index, most = i, count
		}
	}
	return index
}

// Latest returns them all, the newest first.
func (d *Denials) Latest() []status.Denial {
	d.mu.Lock()
	defer d.mu.Unlock()
	list := make([]status.Denial, d.count)
	for i := range list {
		list[i] = d.entries[i].status()
	}
	return list
}

// TakeDue returns those that are to be logged, the oldest first.
func (d *Denials) TakeDue() (list []status.Denial) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for i := range slices.Backward(d.entries[:d.count]) {
		if entry := &d.entries[i]; entry.due {
			list, entry.due = append(list, entry.status()), false
		}
	}
	return list
}

func (e *denial) status() status.Denial {
	protocol := strconv.Itoa(int(e.protocol))
	switch ippacket.Protocol(e.protocol) {
	case ippacket.TCP:
		protocol = string(TCP)
	case ippacket.UDP:
		protocol = string(UDP)
	case ippacket.ICMP, ippacket.ICMPv6:
		protocol = string(ICMP)
	}
	return status.Denial{
		Member: e.name, Source: netip.AddrFrom16(e.source).Unmap().String(), Protocol: protocol,
		Destination: netip.AddrFrom16(e.destination).Unmap().String(), Port: e.port, Last: e.last,
	}
}
