package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/routing"
	transport "github.com/plait-mesh/plait/transport/link"
)

const (
	maxLinks = 1024
	// cloneAfter is how long after a rival's first claim to its certificate a link
	// must still be answering, for the rival to be a clone rather than a restart.
	cloneAfter = time.Second
	// laneLinger lets frames arrive that were on their way when a link gave way to another.
	laneLinger = time.Second
)

// table is the actor that decides which links the node has. It waits for nothing.
type table struct {
	m         *Manager
	flaps     flaps
	lost      map[routing.NodeID]lostLink
	requests  *rate.Limiter
	requested map[request]time.Duration
}

// lostLink is a failed link that no peer block of ours will redial.
type lostLink struct {
	link *link
	// following ends when the node stops looking for the neighbour.
	following context.Context
	cancel    context.CancelFunc
}

func newTable(m *Manager) *table {
	return &table{
		m: m, flaps: flaps{}, lost: map[routing.NodeID]lostLink{},
		requests: rate.NewLimiter(requestsPerSecond, requestBurst), requested: map[request]time.Duration{},
	}
}

func (t *table) Step() time.Duration {
	m := t.m
	var (
		ready   []*link
		sockets []underlay.Socket
	)
	for _, l := range m.links.All() {
		if t.retireIfEnded(l) {
			continue
		}
		if sockets = append(sockets, l.first.Socket()); l.state().cost > 0 {
			ready = append(ready, l)
		}
	}
	for _, lane := range m.plane.Lanes.All() { // those of shortcuts too
		if path := lane.Path(); path != nil {
			sockets = append(sockets, path.Socket())
		}
	}
	maps.DeleteFunc(t.lost, func(_ routing.NodeID, lost lostLink) bool { return lost.following.Err() != nil })
	m.ports.CloseSpare(sockets)
	again := t.steer(ready)
	m.Changed.Notify()
	return again
}

// Stop retires the links that ended with the node.
func (t *table) Stop() { t.Step() }

// add makes a link the one to its node, or says why not.
func (t *table) add(l *link) error {
	m := t.m
	old := m.links.Get(l.id)
	if old != nil && t.retireIfEnded(old) {
		old = nil
	}
	if err := t.admissible(l, old); err != nil {
		return err
	}
	if l.origin != inbound {
		socket, err := m.ports.SocketFor(l.conn.Local().Addr())
		if err != nil {
			return fmt.Errorf("no UDP socket: %w", err)
		}
		l.first = underlay.NewPath(socket, l.first.Remote(), l.first.Source())
	}
	if m.plane.Lanes.Add(l.lane.Local, l.lane) != l.lane {
		return errors.New("two lanes drew one index; the next try will do")
	}
	if before := cmp.Or(old, t.lost[l.id].link); before != nil {
		l.claims.add(before.claims.list()...)
	}
	if old != nil {
		old.conn.Close(errDuplicate)
		if old.suspectFor(0) {
			m.log.Info("link down", "peer", l.name, "reason", "it has stopped answering, and a new one takes its place")
		}
		t.dropLane(old, laneLinger)
	}
	l.damping.heldUntil = clock.Now() + t.flaps.hold(clock.Now(), l.id, l.linkPath())
	m.links.Set(l.id, l)
	m.plane.Neighbours.Set(l.id, l.lane)
	return nil
}

// admissible chooses between two links to one node, as the other end will too.
func (t *table) admissible(l, old *link) error {
	m := t.m
	self := m.plane.Directory.Load().Self
	switch {
	case l.instance == m.instance:
		return errors.New("the node has dialled itself; correct the peer's address")
	case l.id == self.ID:
		m.warnings.add(clock.Now(), CloneWarning(l.name))
		return errors.New(CloneWarning(l.name))
	case self.Has(l.conn.Local().Addr()):
		return errors.New("the link would run inside the mesh itself; give the peer an address outside it")
	case old == nil && len(m.links.All()) >= maxLinks:
		return fmt.Errorf("the node has its limit of %d links", maxLinks)
	case old == nil, old.suspectFor(yieldSuspect):
		return nil
	case old.suspectFor(0) && old.conn.Remote().Addr() != l.conn.Remote().Addr():
		return nil // the neighbour has moved
	case old.instance != l.instance:
		// After a restart the old link fails this test, and the next dial succeeds.
		old.probeNow()
		if old.contested == 0 {
			old.contested = clock.Now()
		} else if time.Duration(old.heard.Load())-old.contested >= cloneAfter {
			m.warnings.add(clock.Now(), CloneWarning(l.name))
		}
		return fmt.Errorf("a machine with the certificate of %s is linked already", l.name)
	case l.dialler == old.dialler && l.serial > old.serial, l.dialler < old.dialler:
		return nil
	}
	old.probeNow()
	return errDuplicate
}

// CloneWarning is what a node says when two machines share a certificate.
func CloneWarning(name string) string {
	return fmt.Sprintf("two live machines have the certificate of %s; issue one of them its own", name)
}

// retireIfEnded forgets a link that has ended, and reports whether it had.
func (t *table) retireIfEnded(l *link) bool {
	ended := l.ended.Load()
	if ended == nil {
		return false
	}
	m, cause := t.m, *ended
	m.links.Remove(l.id, l)
	m.plane.Neighbours.Remove(l.id, l.lane)
	if isDuplicate(cause) {
		t.dropLane(l, laneLinger)
		return true
	}
	m.plane.Lanes.Remove(l.lane.Local, l.lane)

	d, worked := m.dialers.Get(l.name), l.state().cost > 0
	if d != nil && d.fail(cause, worked) || worked {
		m.log.Info("link down", "peer", l.name, "reason", cause)
	}
	if _, onPurpose := errors.AsType[*transport.Goodbye](cause); worked && !onPurpose && !errors.Is(cause, errUnwanted) {
		t.noteFailure(l)
		if d == nil {
			t.follow(l)
		}
	}
	return true
}

func (t *table) dropLane(l *link, after time.Duration) {
	lanes, lane := &t.m.plane.Lanes, l.lane
	time.AfterFunc(after, func() { lanes.Remove(lane.Local, lane) })
}

func (t *table) follow(l *link) {
	if before, ok := t.lost[l.id]; ok {
		before.cancel()
	}
	ctx, cancel := context.WithCancel(t.m.tasks.Context())
	t.lost[l.id] = lostLink{l, ctx, cancel}
	t.m.tasks.Go("dialling back", func() {
		defer t.m.table.Wake()
		defer cancel()
		t.m.dialBack(ctx, l)
	})
}
