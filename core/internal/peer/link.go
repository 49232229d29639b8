package peer

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/peer/liveness"
	"github.com/plait-mesh/plait/core/internal/peer/ports"
	"github.com/plait-mesh/plait/core/internal/peer/steering"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/routing"
	transport "github.com/plait-mesh/plait/transport/link"
)

const (
	// linkMailbox holds the probes that a long stall delivers at once.
	linkMailbox = 256
	// A suspect link is dialled anew after redialSuspect, in case the neighbour has
	// moved or restarted. It gives way to a link from there after yieldSuspect.
	redialSuspect = time.Second
	yieldSuspect  = 300 * time.Millisecond
)

// link is one connection. It outlives restarts of its actor.
type link struct {
	m         *Manager
	conn      *transport.Conn
	lane      *lane.Lane
	topics    *topic.Link
	actor     *actor.Actor[*linkActor]
	id        routing.NodeID
	name      string
	endpoints []string
	origin    origin
	// first is where the end that dialled sends its first probes. The other end
	// waits to hear one, since a NAT may lie between.
	first underlay.Path

	instance  uint64         // of the other end
	dialler   routing.NodeID // who dialled
	serial    uint64         // of the dialler's greeting
	contested time.Duration  // the table's own
	outdated  atomic.Bool    // the peer block has another address by now
	heard     atomic.Int64   // when the last probe came

	ended atomic.Pointer[error]

	told      atomic.Pointer[told]
	published atomic.Pointer[state]
	measured  atomic.Pointer[liveness.Figures] // the latest, where the state moves in steps
	verdict   atomic.Pointer[steering.Verdict] // the table's
	damping   damping                          // the table's own
	shown     []byte                           // our certificate, as the other end last saw it; the actor's own
	claims    claims
}

// state is what other actors may know of a link.
type state struct {
	// cost is zero until the first round trip.
	cost  time.Duration
	info  routing.Link
	grade measure.Grade
	terms Terms
	since time.Time
	// suspectSince is zero while the link answers.
	suspectSince time.Duration
	destinations lane.Destinations
	provenAt     time.Duration
}

func (m *Manager) newLink(conn *transport.Conn, ours, theirs *wirepb.Greeting, why purpose) *link {
	id := routing.NodeID(conn.Certificate.ID)
	l := &link{
		m: m, conn: conn, id: id, name: conn.Certificate.Name, origin: why.origin,
		endpoints: ports.Locate(theirs.GetEndpoints(), conn.Remote().Addr()),
		first:     underlay.NewPath(nil, conn.Remote(), conn.Local().Addr()),
		instance:  theirs.GetInstance(),
		dialler:   m.plane.Identity.ID,
		serial:    ours.GetSerial(),
		shown:     conn.Own.Raw,
	}
	switch why.origin {
	case inbound:
		l.dialler, l.serial = id, theirs.GetSerial()
	case requested:
		l.claims.add(why.claimant)
	}
	l.told.Store(&told{proven: [][]byte{conn.Certificate.Raw}})
	l.measured.Store(&liveness.Figures{})
	l.verdict.Store(&steering.Verdict{})
	l.published.Store(&state{since: time.Now()})
	l.topics = m.topics.NewLink(topic.Config{Conn: conn, Name: l.name, Endpoints: l.endpoints, Credits: theirs.GetCredits(), Overflowed: m.overflowed})
	l.actor = actor.New(m.group, actor.Spec[*linkActor]{Name: l.name, Kind: "link", Mailbox: linkMailbox, New: l.newActor})
	l.lane = lane.New(lane.Config{
		Neighbour: id,
		Local:     lane.Index(ours.GetLane()),
		Remote:    lane.Index(theirs.GetLane() & lane.MaxIndex),
		Secret:    conn.Secret,
		First:     why.origin != inbound,
		AES:       ours.GetAes() && theirs.GetAes(),
		Stream:    conn.SendFrame,
		OnProbe:   liveness.OnProbe(l.probed),
		OnTraffic: l.actor.Wake,
	})
	return l
}

func (l *link) state() state { return *l.published.Load() }

// suspectFor reports whether the link has not answered for so long.
func (l *link) suspectFor(span time.Duration) bool {
	since := l.state().suspectSince
	return since != 0 && clock.Now()-since >= span
}

// wantsReplacing reports whether a new link to the same node is worth dialling.
func (l *link) wantsReplacing() bool { return l.outdated.Load() || l.suspectFor(redialSuspect) }

func (m *Manager) overflowed(why string) {
	m.log.Warn("a topic starts afresh on one link", "reason", why)
	m.warnings.add(clock.Now(), why+", so that topic has started afresh on their link")
}

func (l *link) send(message *wirepb.Link) { l.conn.Send(wirepb.Marshal(message)) }

func (l *link) linkPath() linkPath {
	return linkPath{l.instance, l.conn.Local().Addr(), l.conn.Remote().Addr()}
}

func (l *link) probed(a liveness.Arrival) {
	l.heard.Store(int64(a.At))
	l.actor.Offer(func(k *linkActor) { k.monitor.Heard(a) })
}

func (l *link) probeNow() { l.actor.Offer(func(k *linkActor) { k.prove() }) }

// serve runs the link from its adoption to its end.
func (l *link) serve() {
	m := l.m
	defer context.AfterFunc(m.tasks.Context(), func() { l.conn.Close(errStopping) })()
	defer m.verifier.Changed.Subscribe(l.actor.Wake)()
	l.actor.Start()
	defer l.actor.Stop()

	// The reader may be waiting for its allowance when the link ends.
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		<-l.conn.Done()
		cancel()
	}()
	l.end(l.conn.Abort(m.group.Protect("reading from "+l.name, func() error { return l.read(ctx) })))
	<-ctx.Done()
}

func (l *link) end(cause error) {
	l.ended.Store(&cause)
	l.m.table.Wake()
}
