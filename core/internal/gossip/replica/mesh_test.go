package replica

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

var errProof = errors.New("bad proof")

// signer makes proofs from a hash of the author and the content.
type signer struct {
	self     routing.NodeID
	distrust routing.NodeID
	verified int
}

func prove(author routing.NodeID, content []byte) []byte {
	sum := sha256.Sum256(append([]byte(strconv.Itoa(int(author))), content...))
	return sum[:8]
}

func (s *signer) Sign(content []byte) []byte { return prove(s.self, content) }

func (s *signer) Verify(author routing.NodeID, content, proof []byte) error {
	s.verified++
	if author == s.distrust || !bytes.Equal(proof, prove(author, content)) {
		return errProof
	}
	return nil
}

// host is a machine in a mesh. Two hosts may have one id.
type host struct {
	*Replica
	id     routing.NodeID
	signer *signer
	peers  map[routing.NodeID]*host
	// seen is what the changes add up to.
	seen map[routing.NodeID]string
}

func (h *host) apply(changes []Change) {
	for _, c := range changes {
		if h.seen[c.Node] = string(c.Data); c.Gone {
			delete(h.seen, c.Node)
		}
	}
}

type mesh struct {
	*testing.T
	hosts           []*host
	dice            *rand.Rand
	messages, bytes int
	refusals        []error
}

func newMesh(t *testing.T, seed uint64) *mesh {
	return &mesh{T: t, dice: rand.New(rand.NewPCG(seed, 0))}
}

// line returns linked hosts with the ids from 1, each of which has published.
func line(t *testing.T, length int) (*mesh, []*host) {
	m := newMesh(t, 1)
	for i := range length {
		if h := m.add(routing.NodeID(i + 1)); i > 0 {
			join(m.hosts[i-1], h)
		}
	}
	m.drain()
	return m, m.hosts
}

func (m *mesh) add(id routing.NodeID) *host {
	h := &host{id: id, signer: &signer{self: id}, peers: map[routing.NodeID]*host{}}
	m.hosts = append(m.hosts, h)
	m.restart(h)
	m.publish(h, "first")
	return h
}

func (m *mesh) restart(h *host) {
	h.Replica, h.seen = New("test", h.id, m.dice.Uint64(), h.signer), map[routing.NodeID]string{}
	for _, peer := range h.peers {
		join(h, peer)
	}
}

func (m *mesh) publish(h *host, data string) {
	m.Helper()
	if err := h.Publish([]byte(data)); err != nil {
		m.Fatal(err)
	}
}

func join(a, b *host) {
	a.peers[b.id], b.peers[a.id] = b, a
	a.LinkUp(b.id)
	b.LinkUp(a.id)
}

func cut(a, b *host) {
	delete(a.peers, b.id)
	delete(b.peers, a.id)
	a.LinkDown(b.id)
	b.LinkDown(a.id)
}

// step has a random host send one message, and reports whether any had one.
func (m *mesh) step() bool {
	for _, i := range m.dice.Perm(len(m.hosts)) {
		from := m.hosts[i]
		if pending := from.Pending(); len(pending) > 0 {
			to := from.peers[pending[m.dice.IntN(len(pending))]]
			message := from.Next(to.id)
			if len(message) == 0 || len(message) > routing.MaxMessage {
				m.Fatalf("a pending message has %d bytes", len(message))
			}
			m.messages, m.bytes = m.messages+1, m.bytes+len(message)
			changes, err := to.Receive(from.id, message)
			clear(message) // the receiver must have kept no part of it
			if to.apply(changes); err != nil {
				m.refusals = append(m.refusals, err)
			}
			return true
		}
	}
	return false
}

// drain delivers messages until there are none, and counts only those.
func (m *mesh) drain() {
	m.Helper()
	m.messages, m.bytes, m.refusals = 0, 0, nil
	for m.step() {
		if m.messages > 20_000 {
			m.Fatal("the gossip does not end")
		}
	}
}

func (m *mesh) tick() {
	m.Helper()
	for _, h := range m.hosts {
		h.Repair()
	}
	m.drain()
}

func (m *mesh) expect(h *host, node routing.NodeID, want string) {
	m.Helper()
	if got := h.seen[node]; got != want {
		m.Fatalf("node %d holds %q of node %d, want %q", h.id, got, node, want)
	}
}

// audit compares a host's running totals, and its changes, with its records.
func (m *mesh) audit(h *host) {
	m.Helper()
	held := map[routing.NodeID]string{}
	var order []routing.NodeID
	for r := range h.Records() {
		held[r.Node], order = string(r.Data), append(order, r.Node)
	}
	if !maps.Equal(held, h.seen) || !slices.IsSorted(order) {
		m.Fatalf("node %d holds %v in the order %v, but its changes add up to %v", h.id, held, order, h.seen)
	}
	var summary uint64
	size := 0
	for i := range h.entries {
		summary, size = summary+h.entries[i].fingerprint(), size+len(h.entries[i].raw)
	}
	if summary != h.summary || size != h.bytes {
		m.Fatalf("node %d has summary %x and %d bytes, want %x and %d", h.id, h.summary, h.bytes, summary, size)
	}
}

// forge returns a record as its author would sign it, with extra in its body.
func forge(node routing.NodeID, version uint64, data, extra []byte) []byte {
	r := signedRecord{Record: Record{Node: node, UID: 7, Version: version, Data: data}}
	body := append(r.appendBody(nil), extra...)
	return appendBytes(appendBytes(nil, body), prove(node, New("test", node, 0, nil).signedContent(body)))
}

func messageOf(records ...[]byte) []byte {
	message := []byte{format}
	for _, r := range records {
		message = appendSection(message, kindRecord, r)
	}
	return message
}

func (h *host) inject(from routing.NodeID, message []byte) error {
	changes, err := h.Receive(from, message)
	h.apply(changes)
	return err
}
