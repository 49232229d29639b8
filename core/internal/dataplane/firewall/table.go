package firewall

import (
	"container/heap"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
)

const (
	// maxFlows must be a power of two.
	maxFlows = 1 << 16
	// sweepPeriod is the least time between two searches for lapsed flows.
	sweepPeriod = 30 * time.Second
	// evictionSample is how many flows are compared to find one to give up.
	evictionSample = 8
)

// origin is which end began a flow.
type origin uint8

const (
	theirs origin = iota
	ours
	// presumed is ours, unless it may be one of theirs that was forgotten.
	presumed
)

// table is a hash table whose readers take no lock. When it is full, the member
// with the most flows loses one, so nobody is pushed below an equal share.
type table struct {
	seed    [4]uint64
	buckets []atomic.Pointer[flow] // as many as the limit on flows

	mu        sync.Mutex
	count     int
	accounts  map[uint32]*account
	largest   accountHeap
	nextSweep time.Duration
}

// account is all that the table holds about one member.
type account struct {
	flows  []*flow
	served *served
	// listening has the high local ports to which the member has connected from a low
	// one. It is never forgotten: the member can make the table drop a connection that
	// the host keeps, as by a reset that the host ignores, and wait for any keep-alive.
	listening *highPorts
	fragments *fragments
	// used is when the account last changed.
	used  time.Duration
	index int // in the heap
}

// highPorts has a bit for each port from firstEphemeral up.
type highPorts [firstEphemeral / 64]uint64

func (h *highPorts) add(port uint16) { h[port%firstEphemeral/64] |= 1 << (port % 64) }

func (h *highPorts) has(port uint16) bool {
	return h != nil && h[port%firstEphemeral/64]&(1<<(port%64)) != 0
}

// served marks, by a hash, the local ports of a member's own flows, other than
// TCP, that were evicted. Without it a member could flood the table until our
// reply looked like a first packet, and keep that flow past its rule's removal.
type served struct {
	ports [64]uint64
	// deadline is when the flows would have lapsed, had we sent nothing in them.
	deadline time.Duration
}

func (s *served) bit(k *key) (word *uint64, bit uint64) {
	n := int(k.localPort) + int(k.protocol)<<4
	return &s.ports[n/64%len(s.ports)], 1 << (n % 64)
}

func newTable(limit int) *table {
	return &table{
		seed:     [4]uint64{rand.Uint64(), rand.Uint64(), rand.Uint64(), rand.Uint64()},
		buckets:  make([]atomic.Pointer[flow], limit),
		accounts: map[uint32]*account{},
	}
}

// bucket hashes with a secret seed, so that a member cannot aim flows at one chain.
func (t *table) bucket(k *key) *atomic.Pointer[flow] {
	rest := uint64(k.node)<<32 | uint64(k.localPort)<<16 | uint64(k.remotePort)
	addresses := mix(k.local[0]^t.seed[0], k.remote[0]^t.seed[1]) ^ mix(k.local[1]^t.seed[2], k.remote[1]^t.seed[3])
	hash := mix(addresses^uint64(k.protocol), rest^t.seed[0])
	return &t.buckets[hash&uint64(len(t.buckets)-1)]
}

func mix(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

func (t *table) lookup(k *key) *flow {
	fl := t.bucket(k).Load()
	for fl != nil && fl.key != *k {
		fl = fl.next.Load()
	}
	return fl
}

// find returns nil unless the flow is known and has not lapsed.
func (t *table) find(k *key, now time.Duration) *flow {
	if fl := t.lookup(k); fl != nil && now < fl.deadline() {
		return fl
	}
	return nil
}

// open starts a flow with the packet h.
func (t *table) open(k *key, h *ippacket.Header, d direction, o origin, now time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.account(k.node, now)
	state := progress(h, d)
	if o == ours || o == presumed && !a.mayHaveServed(k, now) {
		state |= begunHere
	} else if k.protocol == ippacket.TCP && k.clientPorts() {
		if a.listening == nil {
			a.listening = new(highPorts)
		}
		a.listening.add(k.localPort)
	}
	if fl := t.lookup(k); fl != nil {
		// A live flow keeps its origin if another goroutine has just opened it.
		if opening(h) || now >= fl.deadline() {
			fl.state.Store(state)
			fl.seen.Store(int64(now))
		}
		return
	}
	if t.count == len(t.buckets) {
		t.evict(now)
	}
	fl, head := &flow{key: *k}, t.bucket(k)
	fl.state.Store(state)
	fl.seen.Store(int64(now))
	fl.next.Store(head.Load())
	head.Store(fl)
	t.count++
	a.flows = append(a.flows, fl)
	heap.Fix(&t.largest, a.index)
}

// account finds or makes a member's account. Since the table grows only through
// it, this is also where lapsed entries are cleared away.
func (t *table) account(node uint32, now time.Duration) *account {
	if now >= t.nextSweep {
		t.sweep(now)
	}
	a := t.accounts[node]
	if a == nil {
		a = new(account)
		t.accounts[node] = a
		heap.Push(&t.largest, a)
	}
	a.used = now
	return a
}

func (t *table) sweep(now time.Duration) {
	t.nextSweep = now + sweepPeriod
	for node, a := range t.accounts {
		a.flows = slices.DeleteFunc(a.flows, func(fl *flow) bool {
			lapsed := now >= fl.deadline()
			if lapsed {
				t.unlink(fl)
			}
			return lapsed
		})
		if len(a.flows) < cap(a.flows)/4 {
			a.flows = slices.Clone(a.flows)
		}
		if len(a.flows) == 0 && a.listening == nil && now >= a.used+datagramTimeout {
			delete(t.accounts, node)
			heap.Remove(&t.largest, a.index)
		} else {
			heap.Fix(&t.largest, a.index)
		}
	}
}

// evict drops a flow of the largest account, preferring one that would lapse
// soon: a flood of unanswered packets then spares that member's real traffic.
func (t *table) evict(now time.Duration) {
	a := t.largest[0]
	victim := rand.IntN(len(a.flows))
	for range evictionSample - 1 {
		if i := rand.IntN(len(a.flows)); a.flows[i].deadline() < a.flows[victim].deadline() {
			victim = i
		}
	}
	fl, last := a.flows[victim], len(a.flows)-1
	a.flows[victim], a.flows[last] = a.flows[last], nil
	a.flows = a.flows[:last]
	heap.Fix(&t.largest, a.index)
	t.unlink(fl)
	if !fl.ours() && fl.key.protocol != ippacket.TCP {
		if a.served == nil || now >= a.served.deadline {
			a.served = new(served)
		}
		word, bit := a.served.bit(&fl.key)
		*word |= bit
		a.served.deadline = now + datagramTimeout
	}
}

// unlink leaves fl.next alone, for any reader that is passing through.
func (t *table) unlink(fl *flow) {
	link := t.bucket(&fl.key)
	for link.Load() != fl {
		link = &link.Load().next
	}
	link.Store(fl.next.Load())
	t.count--
}

func (a *account) mayHaveServed(k *key, now time.Duration) bool {
	if k.protocol == ippacket.TCP {
		return a.listening.has(k.localPort)
	}
	if a.served == nil || now >= a.served.deadline {
		return false
	}
	word, bit := a.served.bit(k)
	return *word&bit != 0
}

// accountHeap has the account with the most flows first.
type accountHeap []*account

func (h accountHeap) Len() int           { return len(h) }
func (h accountHeap) Less(i, j int) bool { return len(h[i].flows) > len(h[j].flows) }

func (h accountHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *accountHeap) Push(x any) {
	a := x.(*account)
	a.index = len(*h)
	*h = append(*h, a)
}

func (h *accountHeap) Pop() any {
	last := len(*h) - 1
	a := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return a
}
