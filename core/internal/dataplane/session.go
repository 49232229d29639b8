package dataplane

import (
	"bytes"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/member/directory"
)

// Limits on what waits for a route or for keys, and on control frames from one member.
const (
	holdPackets    = 256
	holdBytesInAll = 4 << 20
	// keysHoldTime is for a packet that lacks only keys. Their handshake may meet a
	// stall in each direction.
	keysHoldTime = 25 * time.Second

	controlsPerSecond = 200
	unsealedPerSecond = 20
	maxControl        = 2048
)

// Session is this node's traffic with one other member.
type Session struct {
	Keyring *keys.Keyring
	// Table is the one that its traffic follows, or nil.
	Table atomic.Pointer[fib.Table]
	// Shortcut is set while traffic is to take it.
	Shortcut atomic.Pointer[lane.Lane]
	// Direct is its shortcut once that has answered, whether or not traffic takes it.
	Direct atomic.Pointer[lane.Lane]
	// Wanted is a table in which a class of its traffic has found no route.
	Wanted atomic.Pointer[fib.Table]

	// Surveys has what is known of the ways that its traffic takes. A map does not change once it is here.
	Surveys atomic.Pointer[map[Way]Survey]

	// The forwarding path raises these flags, and the sessions actor lowers them.
	// Large is for TCP that may not fit its path.
	Sent, UnknownKey, Lost, Large Flag

	// Anyone can put the member's name on a trace or a survey, so those have a quota of their own.
	controlQuota, unsealedQuota *rate.Limiter
	groupQuota                  groupQuota

	holding atomic.Bool
	mu      sync.Mutex
	held    []held
	closed  bool
}

// Flag tells the sessions actor that something has happened since it last looked.
type Flag struct{ atomic.Bool }

func (p *Plane) raise(f *Flag) {
	if !f.Load() && !f.Swap(true) {
		p.Wake()
	}
}

type held struct {
	kind    frame.Type
	payload []byte
	since   time.Duration
}

// SessionWith returns the session with a member, which it makes if need be.
func (p *Plane) SessionWith(m *directory.Member) *Session {
	if s := p.Sessions.Get(m.ID); s != nil {
		// The caller's member may be from the directory before this session's.
		if known := p.Directory.Load().ByID(m.ID); s.Keyring.Remote() == m.Remote || known != nil && s.Keyring.Remote() == known.Remote {
			return s
		}
		p.End(s) // the member has restarted
	}
	return p.Sessions.Add(m.ID, &Session{
		Keyring:       keys.NewKeyring(p.Identity, m.Remote),
		controlQuota:  rate.NewLimiter(controlsPerSecond, controlsPerSecond),
		unsealedQuota: rate.NewLimiter(unsealedPerSecond, unsealedPerSecond),
	})
}

// End removes a session, and drops what it holds.
func (p *Plane) End(s *Session) {
	p.Sessions.Remove(s.Keyring.Remote().ID, s)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	p.Drops.Add(counters.NoSession, len(s.held))
	p.unhold(s, len(s.held))
}

// Holding reports whether anything waits for a route or for keys.
func (s *Session) Holding() bool { return s.holding.Load() }

// hold keeps a copy of a payload, unless the way has just cleared, in which case
// it has aimed the worker and returns false.
func (w *Worker) hold(s *Session, kind frame.Type, payload []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.held) == 0 && w.resolve(s) {
		return false
	}
	p, now := w.plane, clock.Now()
	switch {
	case s.closed:
		w.drop(counters.NoSession)
	case p.RefusedBy(s.Keyring.Remote().ID) != nil:
		w.drop(counters.Refused)
	case w.target.via.Lane == nil && len(s.held) == 0 && p.unreachable(s.Keyring.Remote().ID, now):
		w.drop(counters.NoRoute)
	case len(s.held) == holdPackets || p.heldBytes.Load() >= holdBytesInAll:
		w.drop(counters.HoldFull)
	default:
		s.held = append(s.held, held{kind, bytes.Clone(payload), now})
		p.heldBytes.Add(int64(len(payload)))
		if !s.holding.Swap(true) {
			p.Wake()
		}
	}
	return true
}

// Release sends what a session holds if it now can, and drops what is too old.
func (w *Worker) Release(s *Session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.held) == 0 {
		return
	}
	old, packets := 0, 0
	now, limit, ready := clock.Now(), fib.HoldTime, w.resolve(s)
	if w.target.via.Lane != nil {
		limit = keysHoldTime
	}
	for old < len(s.held) && now-s.held[old].since >= limit {
		if s.held[old].kind <= frame.PartialPacket { // the node's own pings are nobody's loss
			packets++
		}
		old++
	}
	w.plane.Drops.Add(counters.HoldTimeout, packets)
	w.plane.unhold(s, old)
	if len(s.held) == 0 || !ready {
		return
	}
	for _, h := range s.held {
		w.seal(h.kind, h.payload, maxHops)
	}
	w.Flush() // before later packets may pass, so that order is kept
	w.plane.unhold(s, len(s.held))
}

func (p *Plane) unhold(s *Session, count int) {
	for _, h := range s.held[:count] {
		p.heldBytes.Add(-int64(len(h.payload)))
	}
	if s.held = s.held[count:]; len(s.held) == 0 {
		s.held = nil
		s.holding.Store(false)
	}
}
