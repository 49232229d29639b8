package peer

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/peer/ports"
	"github.com/plait-mesh/plait/core/internal/peer/steering"
	"github.com/plait-mesh/plait/core/internal/peer/stream"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/routing"
)

// A suspect link is dialled anew after redialSuspect, in case the neighbour has
// moved or restarted. It gives way to a link from there after yieldSuspect.
const (
	redialSuspect = time.Second
	yieldSuspect  = 300 * time.Millisecond
)

// link is all that joins this node to one neighbour. It has one path, or with
// uplinks several, and lasts until the last of them has ended.
type link struct {
	m         *Manager
	id        routing.NodeID
	name      string
	endpoints []string
	origin    origin
	dialledAt netip.AddrPort // the remote end of its first path
	since     time.Time
	instance  uint64 // of the other end
	number    uint64 // by which a further path names it; zero if the other end takes none
	order     order  // of its first path

	stream   *stream.Stream
	topics   *topic.Link
	claims   claims
	outdated atomic.Bool // the peer block has another address by now

	// The table's actor writes these.
	allPaths  atomic.Pointer[[]*path] // never empty; the first is the lead
	published atomic.Pointer[state]
	verdict   atomic.Pointer[steering.Verdict]
	// These are the bytes of the paths that have ended.
	formerRx, formerTx atomic.Uint64

	// These are the table's own.
	contested time.Duration
	damping   damping
	bond
}

// state is what other actors may know of a path. That of a link is its lead's, but
// suspect only when all its paths are.
type state struct {
	// cost is zero until the first round trip.
	cost   time.Duration
	info   routing.Link
	grade  measure.Grade
	terms  Terms
	uplink crossing
	// suspectSince is zero while it answers.
	suspectSince time.Duration
	destinations lane.Destinations
	provenAt     time.Duration
}

// newLink makes a link of its first path.
func (m *Manager) newLink(p *path, theirs *wirepb.Greeting, why purpose) *link {
	l := &link{
		m: m, id: p.lane.Neighbour, name: p.conn.Certificate.Name, origin: why.origin, since: time.Now(), dialledAt: p.conn.Remote(),
		endpoints: ports.Locate(theirs.GetEndpoints(), p.conn.Remote().Addr()),
		instance:  theirs.GetInstance(), order: p.order, stream: stream.New(p.conn),
		bond: bond{flaps: flaps[crossing]{}, searches: map[string]*search{}},
	}
	if theirs.GetPaths() {
		digest := sha256.Sum256(append([]byte("link number "), p.conn.Secret...))
		l.number = binary.BigEndian.Uint64(digest[:]) | 1
	}
	if why.origin == requested {
		l.claims.add(why.claimant)
	}
	l.allPaths.Store(&[]*path{p})
	l.published.Store(&state{})
	l.verdict.Store(&steering.Verdict{})
	l.topics = m.topics.NewLink(topic.Config{Conn: l.stream, Name: l.name, Endpoints: l.endpoints, Credits: theirs.GetCredits(), Overflowed: m.overflowed})
	return l
}

func (l *link) state() state { return *l.published.Load() }

// paths must not be changed.
func (l *link) paths() []*path { return *l.allPaths.Load() }

// lead is the path that messages take, and frames unless they are spread or duplicated.
func (l *link) lead() *path { return l.paths()[0] }

func (l *link) works() bool { return l.state().works() }

// works reports whether there has been an answer, and they have not stopped.
func (s state) works() bool { return s.cost > 0 && s.suspectSince == 0 }

// suspectFor reports whether there has been no answer for so long.
func (s state) suspectFor(span time.Duration) bool {
	return s.suspectSince != 0 && clock.Now()-s.suspectSince >= span
}

// wantsReplacing reports whether a new link to the same node is worth dialling.
func (l *link) wantsReplacing() bool { return l.outdated.Load() || l.state().suspectFor(redialSuspect) }

func (m *Manager) overflowed(why string) {
	m.log.Warn("a topic starts afresh on one link", "reason", why)
	m.warnings.add(clock.Now(), why+", so that topic has started afresh on their link")
}

func (l *link) ends() ends {
	conn := l.lead().conn
	return ends{l.instance, conn.Local().Addr(), conn.Remote().Addr()}
}

func (l *link) probeNow() { l.lead().probeNow() }

func (l *link) wake() {
	for _, p := range l.paths() {
		p.actor.Wake()
	}
}

func (l *link) close(reason error) {
	for _, p := range l.paths() {
		p.conn.Close(reason)
	}
}
