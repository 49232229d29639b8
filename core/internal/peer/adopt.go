package peer

import (
	"cmp"
	"context"
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/aead"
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

// purpose is the origin of a link, and who asked for one that is requested.
type purpose struct {
	origin   origin
	claimant string
	// link, unless nil, wants another path, over an uplink if one is named.
	link   *link
	uplink string
}

var errDuplicate = errors.New("the two nodes have a link already")

func isDuplicate(err error) bool {
	goodbye, ok := errors.AsType[*transport.Goodbye](err)
	return errors.Is(err, errDuplicate) || ok && goodbye.Reason == errDuplicate.Error()
}

func (m *Manager) handshake(why purpose, admit func([]byte) (*identity.Certificate, error)) (transport.Handshake, *wirepb.Greeting) {
	greeting := &wirepb.Greeting{
		Instance:  m.instance,
		Serial:    m.serial.Add(1),
		Lane:      uint32(m.plane.FreeLane()),
		Aes:       aead.HasAES,
		Credits:   true,
		Paths:     true,
		Endpoints: m.ports.Announced(),
	}
	if why.link != nil {
		greeting.Link = why.link.number
	}
	return transport.Handshake{Credentials: m.verifier.Credentials(), Admit: admit, Greeting: wirepb.Marshal(greeting)}, greeting
}

// adopt makes an open connection a path to its node, or closes it and says why.
func (m *Manager) adopt(conn *transport.Conn, ours *wirepb.Greeting, why purpose) error {
	var p *path
	err := m.group.Protect("adopting a link", func() error {
		theirs := &wirepb.Greeting{}
		if err := proto.Unmarshal(conn.Greeting, theirs); err != nil {
			return err
		}
		p = m.newPath(conn, ours, theirs, why.origin != inbound)
		refusal, err := actor.Ask(context.Background(), m.table, func(t *table) error { return t.add(p, cmp.Or(ours.GetLink(), theirs.GetLink()), theirs, why) })
		return cmp.Or(err, refusal)
	})
	if err == nil && m.tasks.Go("serving a link", p.serve) {
		return nil
	}
	if err = cmp.Or(err, errStopping); p != nil {
		p.end(err) // in case the table has taken it
	}
	conn.Close(err)
	for open := true; open; {
		_, _, ended := conn.Receive()
		open = ended == nil
	}
	<-conn.Done()
	return err
}
