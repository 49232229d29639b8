package swap

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
)

// A message is the version, its kind, and then its fields, big-endian, in the
// order of its code method.
const version = 1

type kind uint8

const (
	kindHello kind = 1 + iota
	kindRequest
	kindResponse
	kindConfirmation
	kindProbe
	kindBacktrack
	kindFound
	kindPin
	kindNote
	kindUnpin
)

// Limits of what a message may hold.
const (
	maxWalk      = 32
	maxLocations = 512 // neighbours of the node that asks to swap
	maxFringe    = 64  // neighbours of one node in a sketch
)

type message interface {
	kind() kind
	// code reads or writes the fields, and reports whether they are in range.
	code(c *coder) bool
}

// ticket names one swap or one probe.
type ticket struct {
	origin routing.NodeID
	nonce  uint32
}

func (t *ticket) code(c *coder) bool {
	word(c, &t.origin)
	word(c, &t.nonce)
	return t.origin.Valid()
}

// sighting is where a node was some time ago. Ages need neither shared clocks
// nor counters that survive a restart.
type sighting struct {
	known    bool
	location location
	age      uint32 // milliseconds
}

func (s *sighting) code(c *coder) {
	if c.flag(&s.known); s.known {
		c.location(&s.location)
		word(c, &s.age)
	}
}

// hello tells a neighbour the sender's location.
type hello struct {
	location location
	relay    bool
}

func (*hello) kind() kind { return kindHello }

func (m *hello) code(c *coder) bool {
	c.location(&m.location)
	c.flag(&m.relay)
	return true
}

// request walks in search of a partner: at random or, if it is aimed, toward
// the origin's ideal location.
type request struct {
	ticket
	hops       uint8 // still to go
	location   location
	aimed      bool
	ideal      location
	neighbours []location
}

func (*request) kind() kind { return kindRequest }

func (m *request) code(c *coder) bool {
	ok := m.ticket.code(c)
	octet(c, &m.hops)
	c.location(&m.location)
	if c.flag(&m.aimed); m.aimed {
		c.location(&m.ideal)
	}
	list(c, &m.neighbours, maxLocations, (*coder).location)
	return ok && m.hops < maxWalk
}

// response says that the partner has taken the origin's location, and gives its own.
type response struct {
	ticket
	hops     uint8
	location location
}

func (*response) kind() kind { return kindResponse }

func (m *response) code(c *coder) bool {
	ok := m.ticket.code(c)
	octet(c, &m.hops)
	c.location(&m.location)
	return ok
}

// confirmation says whether the origin has taken the partner's location.
type confirmation struct {
	ticket
	hops  uint8
	taken bool
}

func (*confirmation) kind() kind { return kindConfirmation }

func (m *confirmation) code(c *coder) bool {
	ok := m.ticket.code(c)
	octet(c, &m.hops)
	c.flag(&m.taken)
	return ok
}

type purpose uint8

const (
	advertise purpose = iota // store the origin's location near its key
	lookUp                   // find the target's location near its key
	findPath                 // find the target at its location
	floodPath                // find the target on all links at once
)

// probe searches the network depth first, nearest to its aim first.
type probe struct {
	ticket
	purpose purpose
	target  routing.NodeID
	depth   uint8  // links from the origin
	steps   uint16 // messages that it may still cause
	// strayed is set by the first step that is not greedy, and cut once a part
	// of the network has been left out.
	strayed, cut bool
	sighting     sighting // the newest of the target that it has met
}

func (*probe) kind() kind { return kindProbe }

func (m *probe) code(c *coder) bool {
	ok := m.ticket.code(c)
	octet(c, &m.purpose)
	word(c, &m.target)
	octet(c, &m.depth)
	c.short(&m.steps)
	c.flag(&m.strayed)
	c.flag(&m.cut)
	m.sighting.code(c)
	needsSighting := m.purpose == advertise || m.purpose == findPath
	return ok && m.purpose <= floodPath && m.target.Valid() && (m.purpose == advertise) == (m.target == m.origin) &&
		(m.sighting.known || !needsSighting)
}

// backtrack is a probe that returns from a dead end.
type backtrack struct{ probe }

func (*backtrack) kind() kind { return kindBacktrack }

// found answers a probe, along the way that it came.
type found struct {
	ticket
	strayed  bool
	sighting sighting
	sketch   sketch // empty for a lookup
}

func (*found) kind() kind { return kindFound }

func (m *found) code(c *coder) bool {
	ok := m.ticket.code(c)
	c.flag(&m.strayed)
	m.sighting.code(c)
	c.rest((*[]byte)(&m.sketch))
	return ok && m.sighting.known && m.sketch.valid()
}

// pin lays labels along a path.
type pin struct {
	ticket
	label    routing.Label
	location location // of the origin
	idle     uint32   // milliseconds
	length   uint8    // links in the whole path
	ahead    []routing.NodeID
}

func (*pin) kind() kind { return kindPin }

func (m *pin) code(c *coder) bool {
	ok := m.ticket.code(c)
	word(c, &m.label)
	c.location(&m.location)
	word(c, &m.idle)
	octet(c, &m.length)
	list(c, &m.ahead, routing.MaxHops-1, word)
	return ok && m.label != 0 && len(m.ahead) < int(m.length)
}

// note passes along a pinned path, from end to end.
type note struct {
	label routing.Label
	note  circuit.Note
}

func (*note) kind() kind { return kindNote }

func (m *note) code(c *coder) bool {
	word(c, &m.label)
	octet(c, &m.note)
	return m.label != 0
}

// unpin takes a path's labels away.
type unpin struct {
	label routing.Label
	why   circuit.Reason
}

func (*unpin) kind() kind { return kindUnpin }

func (m *unpin) code(c *coder) bool {
	word(c, &m.label)
	word(c, &m.why)
	return m.label != 0
}

func encode(m message) []byte {
	c := coder{writing: true, b: append(make([]byte, 0, 48), version, byte(m.kind()))}
	m.code(&c)
	return c.b
}

var (
	errVersion   = errors.New("not version 1")
	errKind      = errors.New("unknown kind of message")
	errMalformed = errors.New("wrong length, or a field out of range")
)

// decode checks all that can be checked without state. The result shares b.
func decode(b []byte) (message, error) {
	if len(b) < 2 || b[0] != version {
		return nil, errVersion
	}
	var m message
	switch kind(b[1]) {
	case kindHello:
		m = new(hello)
	case kindRequest:
		m = new(request)
	case kindResponse:
		m = new(response)
	case kindConfirmation:
		m = new(confirmation)
	case kindProbe:
		m = new(probe)
	case kindBacktrack:
		m = new(backtrack)
	case kindFound:
		m = new(found)
	case kindPin:
		m = new(pin)
	case kindNote:
		m = new(note)
	case kindUnpin:
		m = new(unpin)
	default:
		return nil, errKind
	}
	if c := (coder{b: b[2:]}); !m.code(&c) || c.failed || len(c.b) > 0 {
		return nil, errMalformed
	}
	return m, nil
}

// coder appends fields to b or takes them from it, so that each layout is
// written down once.
type coder struct {
	b       []byte
	writing bool
	failed  bool
}

// number codes the low size bytes of v, and returns the value.
func (c *coder) number(v uint64, size int) uint64 {
	var full [8]byte
	switch {
	case c.writing:
		binary.BigEndian.PutUint64(full[:], v)
		c.b = append(c.b, full[8-size:]...)
		return v
	case len(c.b) < size:
		c.failed = true
		return 0
	}
	copy(full[8-size:], c.b)
	c.b = c.b[size:]
	return binary.BigEndian.Uint64(full[:])
}

func octet[T ~uint8](c *coder, v *T)  { *v = T(c.number(uint64(*v), 1)) }
func word[T ~uint32](c *coder, v *T)  { *v = T(c.number(uint64(*v), 4)) }
func (c *coder) short(v *uint16)      { *v = uint16(c.number(uint64(*v), 2)) }
func (c *coder) location(v *location) { *v = location(c.number(uint64(*v), 8)) }

func (c *coder) flag(v *bool) {
	var b uint8
	if *v {
		b = 1
	}
	octet(c, &b)
	*v, c.failed = b == 1, c.failed || b > 1
}

func (c *coder) rest(v *[]byte) {
	if c.writing {
		c.b = append(c.b, *v...)
	} else if len(c.b) > 0 {
		*v, c.b = c.b, nil
	}
}

// list codes a 16-bit count, and then the items.
func list[T any](c *coder, items *[]T, limit int, item func(*coder, *T)) {
	count := int(c.number(uint64(len(*items)), 2))
	switch {
	case c.writing:
		c.b = slices.Grow(c.b, 8*count)
	case count > limit:
		c.failed = true
	case count > 0:
		*items = make([]T, count)
	}
	for i := range *items {
		item(c, &(*items)[i])
	}
}
