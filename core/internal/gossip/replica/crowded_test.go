package replica

import (
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

// hub returns a crowded host with id 1, each of whose neighbours has the news.
func hub(t *testing.T) (m *mesh, centre *host, leaves []*host) {
	m = newMesh(t, 1)
	centre = m.add(1)
	for id := range routing.NodeID(crowd + 1) {
		join(centre, m.add(id+2))
	}
	m.drain()
	for _, leaf := range m.hosts[1:] {
		r, _ := parseRecord(forge(99, 1, []byte("news"), nil))
		leaf.store(r, nil)
	}
	return m, centre, m.hosts[1:]
}

func (m *mesh) sent() (records uint64) {
	for _, h := range m.hosts {
		records += h.Sent()
	}
	return records
}

func TestCrowdedNodeGetsOneCopy(t *testing.T) {
	m, centre, _ := hub(t)
	before := m.sent() - centre.Sent()
	m.drain()
	m.expect(centre, 99, "news")
	if copies := m.sent() - centre.Sent() - before; copies != 1 {
		t.Errorf("it got %d copies", copies)
	}
}

func TestFullMeshHasNoStorm(t *testing.T) {
	const size = 2 * crowd
	m := newMesh(t, 1)
	for id := range routing.NodeID(size) {
		h := m.add(id + 1)
		for _, other := range m.hosts[:id] {
			join(h, other)
		}
	}
	m.drain()
	before := m.sent()
	m.publish(m.hosts[0], "second")
	m.drain()
	m.expect(m.hosts[size-1], 1, "second")
	if copies := m.sent() - before; copies > 2*size {
		t.Errorf("one update was sent %d times among %d nodes", copies, size)
	}
}

func TestUnansweredRequestGoesElsewhere(t *testing.T) {
	// ignore has a leaf give notice first, and lose the request.
	ignore := func(centre, leaf *host) {
		if err := centre.inject(leaf.id, appendNotice(messageOf(), 99, leaf.find(99).stamp)); err != nil {
			t.Fatal(err)
		}
		centre.Next(leaf.id)
	}

	m, centre, leaves := hub(t)
	ignore(centre, leaves[0])
	m.drain()
	m.expect(centre, 99, "")
	cut(centre, leaves[0])
	m.drain()
	m.expect(centre, 99, "news")

	m, centre, leaves = hub(t)
	ignore(centre, leaves[0])
	m.drain()
	centre.Repair()
	ignore(centre, leaves[0])
	for _, leaf := range leaves[1:] {
		leaf.Repair()
	}
	m.drain()
	m.expect(centre, 99, "news")
}

func TestNoticesOfMadeUpRecordsTakeBoundedMemory(t *testing.T) {
	_, h := line(t, 2)
	for id := range routing.NodeID(2 * MaxRecords) {
		if err := h[0].inject(2, appendNotice(messageOf(), 1<<31+id, stamp{1, 1})); err != nil {
			t.Fatal(err)
		}
	}
	if wants := len(h[0].links[0].wants); wants != MaxRecords || len(h[0].requests) != MaxRecords {
		t.Errorf("%d requests wait to be sent, and %d for an answer", wants, len(h[0].requests))
	}
	if n := len(h[0].Next(2)); n > routing.MaxMessage {
		t.Errorf("a message has %d bytes", n)
	}
}
