package peer

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/peer/liveness"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	transport "github.com/plait-mesh/plait/transport/link"
)

// pathMailbox holds the probes that a long stall delivers at once.
const pathMailbox = 256

// path is one connection of a link, with its lane. It outlives restarts of its actor.
type path struct {
	m     *Manager
	link  *link
	conn  *transport.Conn
	lane  *lane.Lane
	actor *actor.Actor[*pathActor]
	order order
	// first is where the end that dialled sends its first probes. The other end
	// waits to hear one, since a NAT may lie between.
	first   underlay.Path
	dialled bool
	born    time.Duration

	heard   atomic.Int64 // when the last probe came
	standby atomic.Bool  // the table's word
	ended   atomic.Pointer[error]

	told      atomic.Pointer[told]
	published atomic.Pointer[state]
	measured  atomic.Pointer[liveness.Figures] // the latest, where the state moves in steps
	shown     []byte                           // our certificate, as the other end last saw it; the actor's own
	damping   damping                          // the table's own
}

// order tells two connections apart in the same way at both ends.
type order struct {
	dialler routing.NodeID
	serial  uint64 // of the dialler's greeting
}

// beats reports whether a connection is to stay in place of another.
func (o order) beats(other order) bool {
	return o.dialler < other.dialler || o.dialler == other.dialler && o.serial > other.serial
}

func (m *Manager) newPath(conn *transport.Conn, ours, theirs *wirepb.Greeting, dialled bool) *path {
	id := routing.NodeID(conn.Certificate.ID)
	p := &path{
		m: m, conn: conn, order: order{id, theirs.GetSerial()}, dialled: dialled, born: clock.Now(),
		first: underlay.NewPath(nil, conn.Remote(), conn.Local().Addr()), shown: conn.Own.Raw,
	}
	if dialled {
		p.order = order{m.plane.Identity.ID, ours.GetSerial()}
	}
	p.told.Store(&told{proven: [][]byte{conn.Certificate.Raw}})
	p.measured.Store(&liveness.Figures{})
	p.published.Store(&state{})
	name := conn.Certificate.Name
	if ours.GetLink()|theirs.GetLink() != 0 {
		name = fmt.Sprint(name, "+", ours.GetSerial())
	}
	p.actor = actor.New(m.group, actor.Spec[*pathActor]{Name: name, Kind: "link", Mailbox: pathMailbox, New: p.newActor})
	p.lane = lane.New(lane.Config{
		Neighbour: id,
		Local:     lane.Index(ours.GetLane()),
		Remote:    lane.Index(theirs.GetLane() & lane.MaxIndex),
		Secret:    conn.Secret,
		First:     dialled,
		AES:       ours.GetAes() && theirs.GetAes(),
		Stream:    conn.SendFrame,
		OnProbe:   liveness.OnProbe(p.probed),
		OnTraffic: p.actor.Wake,
	})
	return p
}

func (p *path) state() state { return *p.published.Load() }

func (p *path) works() bool { return p.state().works() }

func (p *path) carrier() status.Carrier {
	if p.lane.Path() == nil {
		return status.TCP
	}
	return status.UDP
}

func (p *path) log() *slog.Logger {
	return p.m.log.With("peer", p.link.name, "uplink", p.state().uplink.name(), "address", p.conn.Remote())
}

func (p *path) send(message *wirepb.Link) { p.conn.Send(wirepb.Marshal(message)) }

func (p *path) probed(a liveness.Arrival) {
	p.heard.Store(int64(a.At))
	p.actor.Offer(func(k *pathActor) { k.monitor.Heard(a) })
}

func (p *path) probeNow() { p.actor.Offer(func(k *pathActor) { k.prove() }) }

// serve runs the path from its adoption to its end.
func (p *path) serve() {
	m := p.m
	defer context.AfterFunc(m.tasks.Context(), func() { p.conn.Close(errStopping) })()
	defer m.verifier.Changed.Subscribe(p.actor.Wake)()
	p.actor.Start()
	defer p.actor.Stop()

	// The reader may be waiting for its allowance when the path ends.
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		<-p.conn.Done()
		cancel()
	}()
	p.end(p.conn.Abort(m.group.Protect("reading from "+p.link.name, func() error { return p.read(ctx) })))
	<-ctx.Done()
}

func (p *path) end(cause error) {
	p.ended.Store(&cause)
	p.m.table.Wake()
}
