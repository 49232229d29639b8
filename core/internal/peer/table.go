package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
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
	flaps     flaps[routing.NodeID]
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
		m: m, flaps: flaps[routing.NodeID]{}, lost: map[routing.NodeID]lostLink{},
		requests: rate.NewLimiter(requestsPerSecond, requestBurst), requested: map[request]time.Duration{},
	}
}

func (t *table) Step() time.Duration {
	m, again := t.m, actor.Never
	var (
		ready   []*link
		sockets []underlay.Socket
	)
	for _, l := range m.links.All() {
		if t.retireIfEnded(l) {
			continue
		}
		if again = min(again, t.arrange(l), t.seekPaths(l)); l.state().cost > 0 {
			ready = append(ready, l)
		}
		for _, p := range l.paths() {
			sockets = append(sockets, p.first.Socket())
		}
	}
	for _, lane := range m.plane.Lanes.All() { // those of shortcuts too
		if path := lane.Path(); path != nil {
			sockets = append(sockets, path.Socket())
		}
	}
	maps.DeleteFunc(t.lost, func(_ routing.NodeID, lost lostLink) bool { return lost.following.Err() != nil })
	m.ports.CloseSpare(sockets)
	t.noteIsolation(ready)
	again = min(again, t.steer(ready))
	m.Changed.Notify()
	return again
}

// Stop retires the links that ended with the node.
func (t *table) Stop() { t.Step() }

// add makes a path the link to its node, or with a number one more of that link's
// paths; or else says why not.
func (t *table) add(p *path, number uint64, theirs *wirepb.Greeting, why purpose) error {
	m := t.m
	old := m.links.Get(p.lane.Neighbour)
	if old != nil && t.retireIfEnded(old) {
		old = nil
	}
	if m.plane.Directory.Load().Self.Has(p.conn.Local().Addr()) {
		return errors.New("the link would run inside the mesh itself; give the peer an address outside it")
	}
	if number != 0 {
		return t.join(p, old, number, theirs)
	}
	l := m.newLink(p, theirs, why)
	if err := t.admissible(l, old); err != nil {
		return err
	}
	if err := t.open(p, l); err != nil {
		return err
	}
	if before := cmp.Or(old, t.lost[l.id].link); before != nil {
		l.claims.add(before.claims.list()...)
	}
	if old != nil {
		old.close(errDuplicate)
		if old.state().suspectFor(0) {
			m.log.Info("link down", "peer", l.name, "reason", "it has stopped answering, and a new one takes its place")
		}
		for _, p := range old.paths() {
			t.dropLane(p, errDuplicate)
		}
		old.endSearches()
	}
	l.damping.heldUntil = clock.Now() + t.flaps.hold(clock.Now(), l.id, l.ends())
	m.links.Set(l.id, l)
	m.plane.Neighbours.Set(l.id, p.lane)
	return nil
}

// open lets datagrams reach a link's new path.
func (t *table) open(p *path, l *link) error {
	if p.link = l; p.dialled {
		socket, err := t.m.ports.SocketFor(p.conn.Local().Addr())
		if err != nil {
			return fmt.Errorf("no UDP socket: %w", err)
		}
		p.first = underlay.NewPath(socket, p.first.Remote(), p.first.Source())
	}
	if t.m.plane.Lanes.Add(p.lane.Local, p.lane) != p.lane {
		return errors.New("two lanes drew one index; the next try will do")
	}
	return nil
}

// admissible chooses between two links to one node, as the other end will too.
func (t *table) admissible(l, old *link) error {
	m := t.m
	switch {
	case l.instance == m.instance:
		return errors.New("the node has dialled itself; correct the peer's address")
	case l.id == m.plane.Identity.ID:
		m.warnings.add(clock.Now(), CloneWarning(l.name))
		return errors.New(CloneWarning(l.name))
	case old == nil && len(m.links.All()) >= maxLinks:
		return fmt.Errorf("the node has its limit of %d links", maxLinks)
	case old == nil, old.state().suspectFor(yieldSuspect):
		return nil
	case old.state().suspectFor(0) && old.ends().remote != l.ends().remote:
		return nil // the neighbour has moved
	case old.instance != l.instance:
		// After a restart the old link fails this test, and the next dial succeeds.
		old.probeNow()
		if old.contested == 0 {
			old.contested = clock.Now()
		} else if time.Duration(old.lead().heard.Load())-old.contested >= cloneAfter {
			m.warnings.add(clock.Now(), CloneWarning(l.name))
		}
		return fmt.Errorf("a machine with the certificate of %s is linked already", l.name)
	case l.order.beats(old.order):
		return nil
	}
	old.probeNow()
	return errDuplicate
}

// CloneWarning is what a node says when two machines share a certificate.
func CloneWarning(name string) string {
	return fmt.Sprintf("two live machines have the certificate of %s; issue one of them its own", name)
}

// retireIfEnded forgets a link's paths that have ended, and with the last the link.
// It reports whether that has gone.
func (t *table) retireIfEnded(l *link) bool {
	cause := t.retirePaths(l)
	if cause == nil {
		return false
	}
	m := t.m
	m.links.Remove(l.id, l)
	m.plane.Neighbours.Remove(l.id, l.lead().lane)
	if l.endSearches(); isDuplicate(cause) {
		return true
	}
	d, worked := m.dialers.Get(l.name), l.state().cost > 0
	if !worked {
		m.noteRefusal(l.lead().conn.Certificate, cause, afterHandshake)
	}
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

func (t *table) dropLane(p *path, cause error) {
	lanes, lane := &t.m.plane.Lanes, p.lane
	if isDuplicate(cause) {
		time.AfterFunc(laneLinger, func() { lanes.Remove(lane.Local, lane) })
	} else {
		lanes.Remove(lane.Local, lane)
	}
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
