package peer

import (
	"cmp"
	"context"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
)

// backupRedial spares a metered uplink from which the neighbour cannot be reached.
const backupRedial = time.Minute

// invitedByThem keys the search that the other end has asked for.
const invitedByThem = ""

// search is the dialling for one more path of a link.
type search struct {
	failures int
	next     time.Duration
	// cancel is nil between attempts.
	cancel context.CancelFunc
	done   atomic.Bool
}

func (s *search) stop() {
	if s.cancel != nil {
		s.cancel()
	}
}

func (l *link) endSearches() {
	for _, s := range l.searches {
		s.stop()
	}
}

// seekPaths dials from each uplink that a link has no path over, and returns how soon
// to look again.
func (t *table) seekPaths(l *link) (again time.Duration) {
	now, uplinks, again := clock.Now(), t.m.uplinks.Load(), actor.Never
	if l.state().cost == 0 || !uplinks.serve(l.ends().remote) {
		return again
	}
	for i, uplink := range uplinks.named {
		s, wait := l.searches[uplink.Name], l.lacks(uplink, uplinks)
		if wait > 0 || len(uplinks.Uplinks[i].Addresses) == 0 {
			if again = min(again, cmp.Or(wait, again)); wait == actor.Never && s != nil && (s.cancel == nil || s.done.Load()) {
				s.stop()
				delete(l.searches, uplink.Name)
			}
			continue
		}
		if s == nil {
			s = &search{}
			l.searches[uplink.Name] = s
		}
		if s.done.Swap(false) {
			s.stop()
			s.cancel, s.next, s.failures = nil, now+max(redialAfter(s.failures), quickRedial/2), s.failures+1
			if uplink.Terms.Backup && s.failures > 3 && l.lead().works() {
				s.next = now + backupRedial
			}
		}
		if s.cancel == nil && now < s.next {
			again = min(again, s.next-now)
		} else if s.cancel == nil {
			t.attempt(l, s, uplink.Name, uplinks.Uplinks[i].Addresses)
		}
	}
	return again
}

// lacks returns zero if a link wants a path over an uplink, or else how soon it may.
func (l *link) lacks(uplink Uplink, uplinks *uplinks) (wait time.Duration) {
	if l.number == 0 {
		// The first release takes one connection, so a new one replaces one over a backup.
		if l.origin == inbound || uplink.Terms.Backup || !l.lead().state().uplink.ours.terms.Backup {
			return actor.Never
		}
		return 0
	}
	for _, p := range l.paths() {
		switch since := p.state().suspectSince; {
		case uplinks.sideOf(p.conn.Local().Addr()).name != uplink.Name:
		case since == 0:
			return actor.Never
		default:
			wait = max(wait, since+redialSuspect-clock.Now())
		}
	}
	return wait
}

// attempt dials from an uplink. A neighbour that may be behind a NAT is also asked to
// dial that uplink.
func (t *table) attempt(l *link, s *search, uplink string, addresses []netip.Addr) {
	var endpoints, own []string
	if d := t.m.dialers.Get(l.name); d != nil {
		endpoints = append(endpoints, d.Address)
	}
	if l.origin != inbound {
		endpoints = append(endpoints, l.dialledAt.String())
	} else if endpoints = append(endpoints, l.endpoints...); s.failures > 0 || len(endpoints) == 0 {
		for _, bound := range t.m.ports.Listening() {
			for _, address := range addresses {
				if bound.Addr() == address || bound.Addr().IsUnspecified() {
					own = append(own, netip.AddrPortFrom(address, bound.Port()).String())
				}
			}
		}
		l.lead().send(&wirepb.Link{Body: &wirepb.Link_Invite{Invite: &wirepb.Invite{Endpoints: own}}})
	}
	t.dialPath(l, s, endpoints, uplink)
}

func (t *table) invited(l *link, endpoints []string) {
	if s := l.searches[invitedByThem]; (s == nil || s.done.Load()) && t.m.links.Get(l.id) == l && l.number != 0 && t.requests.Allow() {
		l.searches[invitedByThem] = &search{}
		t.dialPath(l, l.searches[invitedByThem], endpoints, "")
	}
}

func (t *table) dialPath(l *link, s *search, endpoints []string, uplink string) {
	m, why := t.m, purpose{origin: cmp.Or(l.origin, configured), link: l, uplink: uplink}
	ctx, cancel := context.WithCancel(m.tasks.Context())
	s.cancel = cancel
	m.tasks.Go("dialling a path", func() {
		defer m.table.Wake()
		defer s.done.Store(true)
		defer cancel()
		m.dialNode(ctx, l.id, endpoints, why)
	})
}
