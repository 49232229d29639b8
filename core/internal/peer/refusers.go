package peer

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
	transport "github.com/plait-mesh/plait/transport/link"
)

const (
	// refusalLife outlasts the slowest redial.
	refusalLife = 30 * time.Second
	// wrongNode is in the words of every release for a dial that has reached another member.
	wrongNode = " answered in place of "
)

// stage is how far a connection had come when the other end closed it.
type stage int

const (
	// In the handshake, it has judged this node's certificate or version, and will do so again.
	inHandshake stage = iota
	// After that the cause may pass, as when it still holds a link from before a restart.
	afterHandshake
)

// refusal is a member's reason to take no link with this node.
type refusal struct {
	name, reason string
	// It counts from firmAt, if it is repeated then or later.
	firmAt, last time.Duration
}

// refusers holds the latest refusal of up to maxLinks members. Only one whose certificate
// this node has admitted gets in. The zero value is empty, and safe for concurrent use.
type refusers struct {
	mu   sync.Mutex
	byID map[routing.NodeID]refusal
}

// noteRefusal reports whether the end of a connection that never worked was a member's
// refusal, and if so keeps it. The certificate is nil unless it was admitted.
func (m *Manager) noteRefusal(by *identity.Certificate, err error, at stage) bool {
	goodbye, ok := errors.AsType[*transport.Goodbye](err)
	if by == nil || !ok || isDuplicate(err) || strings.Contains(goodbye.Reason, wrongNode) {
		return false
	}
	now := clock.Now()
	r := refusal{name: by.Name, reason: goodbye.Reason, firmAt: now, last: now}
	if at == afterHandshake {
		r.firmAt += linkGrace
	}
	// A dialer logs its own failures.
	if m.refusers.add(routing.NodeID(by.ID), r) && m.dialers.Get(by.Name) == nil {
		m.log.Warn("refused by a member", "member", by.Name, "reason", r.reason)
	}
	return true
}

// add reports whether the reason is news.
func (s *refusers) add(id routing.NodeID, r refusal) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byID == nil {
		s.byID = map[routing.NodeID]refusal{}
	}
	s.expire(r.last)
	before, known := s.byID[id]
	if known {
		r.firmAt = min(r.firmAt, before.firmAt)
	} else if len(s.byID) == maxLinks {
		return false
	}
	s.byID[id] = r
	return r.reason != before.reason
}

func (s *refusers) forget(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.byID, func(_ routing.NodeID, r refusal) bool { return r.name == name })
}

func (s *refusers) expire(now time.Duration) {
	maps.DeleteFunc(s.byID, func(_ routing.NodeID, r refusal) bool { return now-r.last >= refusalLife })
}

// lines has one for each of up to maxWarnings reasons. It passes over the members that are linked.
func (s *refusers) lines(now time.Duration, linked func(routing.NodeID) bool) (lines []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.expire(now)
	names := map[string][]string{}
	for id, r := range s.byID {
		if r.last >= r.firmAt && !linked(id) {
			names[r.reason] = append(names[r.reason], r.name)
		}
	}
	for reason, by := range names {
		if slices.Sort(by); strings.HasSuffix(reason, " is revoked") {
			reason += "; it needs a new one from the CA"
		}
		lines = append(lines, fmt.Sprintf("this node is refused by %s: %s", firstFew(by), reason))
	}
	slices.Sort(lines)
	return lines[:min(len(lines), maxWarnings)]
}

// Refusals tells which members refuse this node, and why.
func (m *Manager) Refusals() []string {
	return m.refusers.lines(clock.Now(), func(id routing.NodeID) bool {
		l := m.links.Get(id)
		return l != nil && l.works()
	})
}
