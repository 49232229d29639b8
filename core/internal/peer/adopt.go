package peer

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/aead"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
	transport "github.com/plait-mesh/plait/transport/link"
)

// origin is why a link exists.
type origin int

const (
	inbound    origin = iota // the other end dialled
	configured               // a peer block names it
	requested                // a strategy or a beacon asked for it
	roamed                   // this end changed its address
)

// cloneAfter is how long after a rival's first claim to its certificate a link
// must still be answering, for the rival to be a clone rather than a restart.
const cloneAfter = time.Second

// laneLinger lets frames arrive that were on their way when a link gave way to another.
const laneLinger = time.Second

var errDuplicate = errors.New("the two nodes have a link already")

func isDuplicate(err error) bool {
	goodbye, ok := errors.AsType[*transport.Goodbye](err)
	return errors.Is(err, errDuplicate) || ok && goodbye.Reason == errDuplicate.Error()
}

func (m *Manager) handshake(admit func([]byte) (*identity.Certificate, error)) (transport.Handshake, *wirepb.Greeting) {
	greeting := &wirepb.Greeting{
		Instance:  m.instance,
		Serial:    m.serial.Add(1),
		Lane:      uint32(m.Plane.FreeLane()),
		Aes:       aead.HasAES,
		Endpoints: m.announced(),
	}
	return transport.Handshake{Credentials: m.Verifier.Credentials(), Admit: admit, Greeting: wirepb.Marshal(greeting)}, greeting
}

// adopt makes an open connection the link to its node, or closes it and says why.
func (m *Manager) adopt(conn *transport.Conn, ours *wirepb.Greeting, why origin) error {
	theirs := &wirepb.Greeting{}
	err := proto.Unmarshal(conn.Greeting, theirs)
	if err == nil {
		err = m.register(m.newLink(conn, ours, theirs, why))
	}
	if err != nil {
		conn.Close(err)
		for open := true; open; {
			_, _, ended := conn.Receive()
			open = ended == nil
		}
		<-conn.Done()
		return err
	}
	m.changed()
	return nil
}

func (m *Manager) register(l *link) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	old := m.links.Get(l.id)
	if err := m.admissible(l, old); err != nil {
		return err
	}
	if l.origin != inbound {
		socket, err := m.socketFor(l.conn.Local().Addr())
		if err != nil {
			return fmt.Errorf("no UDP socket: %w", err)
		}
		l.first = underlay.NewPath(socket, l.first.Remote(), l.first.Source())
	}
	if m.Plane.Lanes.Add(l.lane.Local, l.lane) != l.lane {
		return errors.New("two lanes drew one index; the next try will do")
	}
	if old != nil {
		old.conn.Close(errDuplicate)
	}
	if hold := m.flaps.hold(clock.Now(), l.id, l.linkPath()); hold > 0 {
		l.heldUntil = clock.Now() + hold
		m.Log.Warn("link held back, since it keeps failing", "peer", l.name, "for", hold)
	}
	m.links.Set(l.id, l)
	m.Plane.Neighbours.Set(l.id, l.lane)
	m.tasks.Go(l.serve)
	return nil
}

// admissible chooses between two links to one node, as the other end will too.
func (m *Manager) admissible(l, old *link) error {
	self := m.Plane.Directory.Load().Self
	switch {
	case m.ctx.Err() != nil:
		return errStopping
	case l.instance == m.instance:
		return errors.New("the node has dialled itself; correct the peer's address")
	case l.id == self.ID:
		m.clones.add(clock.Now(), CloneWarning(l.name))
		return errors.New(CloneWarning(l.name))
	case self.Has(l.conn.Local().Addr()):
		return errors.New("the link would run inside the mesh itself; give the peer an address outside it")
	case old == nil && len(m.links.All()) >= maxLinks:
		return fmt.Errorf("the node has its limit of %d links", maxLinks)
	case old == nil:
		return nil
	case old.instance != l.instance:
		// After a restart the old link fails this test, and the next dial succeeds.
		old.probeNow()
		if old.contested == 0 {
			old.contested = clock.Now()
		} else if time.Duration(old.heard.Load())-old.contested >= cloneAfter {
			m.clones.add(clock.Now(), CloneWarning(l.name))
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

// retire forgets a link that has ended.
func (m *Manager) retire(l *link, cause error) {
	m.mu.Lock()
	replaced, worked := m.links.Get(l.id) != l, l.state().cost > 0
	m.links.Remove(l.id, l)
	m.Plane.Neighbours.Remove(l.id, l.lane)
	if dropLane := func() { m.Plane.Lanes.Remove(l.lane.Local, l.lane) }; replaced || isDuplicate(cause) {
		time.AfterFunc(laneLinger, dropLane)
	} else {
		dropLane()
	}
	_, onPurpose := errors.AsType[*transport.Goodbye](cause)
	failed := worked && !replaced && !onPurpose && !errors.Is(cause, errUnwanted)
	if failed {
		m.flaps.note(clock.Now(), l.id, l.linkPath())
	}
	m.mu.Unlock()

	if !replaced && !isDuplicate(cause) {
		d := m.dialers.Get(l.name)
		if d != nil && d.fail(cause, worked) || worked {
			m.Log.Info("link down", "peer", l.name, "reason", cause)
		}
		if d == nil && failed {
			m.lost.Set(l.id, l)
			m.spawn(func() { m.followUp(l) })
		}
	}
	m.changed()
}

func (m *Manager) dialler(peer routing.NodeID, why origin) routing.NodeID {
	if why == inbound {
		return peer
	}
	return m.Plane.Identity.ID
}
