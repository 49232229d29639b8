package peer

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/internal/peer/liveness"
	"github.com/plait-mesh/plait/core/routing"
	transport "github.com/plait-mesh/plait/transport/link"
)

// A neighbour's messages are read no faster than this. Each counts as at least
// messageCost bytes, and one that makes us verify or rebuild something as more.
const (
	readRate     = 4 << 20
	readBurst    = 4 << 20
	messageCost  = 512
	upkeepCost   = 32 << 10
	linkMailbox  = 64
	maxTopics    = 128
	maxTopicName = 64
)

// link is one connection. It outlives restarts of its actor.
type link struct {
	m         *Manager
	conn      *transport.Conn
	lane      *lane.Lane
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
	heldUntil time.Duration
	contested time.Duration // guarded by m.mu
	outdated  atomic.Bool   // the peer block has another address by now
	heard     atomic.Int64  // when the last probe came
	roundTrip atomic.Int64  // as last measured, where cost moves only in steps

	mu       sync.Mutex
	current  state
	offered  map[string]uint64 // the other end's topics, and their epochs
	opened   map[uint64]*Topic // ours, by epoch
	epochs   uint64
	proven   [][]byte // the other end's certificates, the newest last
	unwanted bool     // by the other end
	shown    []byte   // our certificate, as the other end last saw it
}

// state is what other actors may know of a link.
type state struct {
	// cost is zero until the first round trip.
	cost time.Duration
	// ready is set once topics may use the link.
	ready    bool
	since    time.Time
	observed netip.AddrPort // where our datagrams come from, seen from there
}

func (m *Manager) newLink(conn *transport.Conn, ours, theirs *wirepb.Greeting, why origin) *link {
	id := routing.NodeID(conn.Certificate.ID)
	l := &link{
		m: m, conn: conn, id: id, name: conn.Certificate.Name, origin: why,
		endpoints: locate(theirs.GetEndpoints(), conn.Remote().Addr()),
		first:     underlay.NewPath(nil, conn.Remote(), conn.Local().Addr()),
		instance:  theirs.GetInstance(),
		dialler:   m.dialler(id, why),
		serial:    ours.GetSerial(),
		current:   state{since: time.Now()},
		offered:   map[string]uint64{},
		opened:    map[uint64]*Topic{},
		proven:    [][]byte{conn.Certificate.Raw},
		shown:     conn.Own.Raw,
	}
	if why == inbound {
		l.serial = theirs.GetSerial()
	}
	l.actor = actor.New(m.Group, actor.Spec[*linkActor]{Name: l.name, Kind: "link", Mailbox: linkMailbox, New: l.newActor})
	l.lane = lane.New(lane.Config{
		Neighbour: id,
		Local:     lane.Index(ours.GetLane()),
		Remote:    lane.Index(theirs.GetLane() & lane.MaxIndex),
		Secret:    conn.Secret,
		First:     why != inbound,
		AES:       ours.GetAes() && theirs.GetAes(),
		Stream:    conn.SendFrame,
		OnProbe:   liveness.OnProbe(l.probed),
		OnTraffic: l.actor.Wake,
	})
	return l
}

func (l *link) state() state {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.current
}

func (l *link) send(message *wirepb.Link) { l.conn.Send(wirepb.Marshal(message)) }

func (l *link) linkPath() linkPath {
	return linkPath{l.instance, l.conn.Local().Addr(), l.conn.Remote().Addr()}
}

func (l *link) probed(a liveness.Arrival) {
	l.heard.Store(int64(a.At))
	l.actor.Offer(func(k *linkActor) { k.monitor.Heard(a) })
}

func (l *link) probeNow() { l.actor.Offer(func(k *linkActor) { k.monitor.ProbeNow() }) }

// serve runs the link from its adoption to its end.
func (l *link) serve() {
	unsubscribe := l.m.Verifier.Changed.Subscribe(l.actor.Wake)
	l.actor.Start()

	// The reader may be waiting on a full mailbox when the link ends.
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		<-l.conn.Done()
		cancel()
	}()
	cause := l.conn.Abort(l.read(ctx))

	unsubscribe()
	l.m.retire(l, cause)
	l.actor.Stop()
	<-ctx.Done()
}

func (l *link) read(ctx context.Context) error {
	var worker *dataplane.Worker
	pace := rate.NewLimiter(readRate, readBurst)
	for {
		body, isFrame, err := l.conn.Receive()
		if err != nil {
			return err
		}
		if isFrame {
			if worker == nil {
				worker = l.m.Plane.NewWorker()
			}
			worker.FromStream(l.lane, body)
			worker.Flush()
			continue
		}
		var message wirepb.Link
		if err := proto.Unmarshal(body, &message); err != nil {
			return fmt.Errorf("it sent a malformed message: %w", err)
		}
		cost := upkeepCost
		if message.GetData() != nil || message.GetProbe() != nil {
			cost = messageCost
		}
		if pace.WaitN(ctx, cost+len(body)) != nil {
			continue // the link is closing, and what is left is only read to its end
		}
		if err := l.handle(ctx, &message); err != nil {
			return err
		}
	}
}

func (l *link) handle(ctx context.Context, message *wirepb.Link) error {
	switch body := message.GetBody().(type) {
	case *wirepb.Link_Data:
		l.deliver(ctx, body.Data)
	case *wirepb.Link_Open:
		return l.offer(body.Open)
	case *wirepb.Link_Probe:
		if probe, ok := liveness.ParseProbe(body.Probe); ok {
			l.probed(liveness.Arrival{Probe: probe, At: clock.Now()})
		}
	case *wirepb.Link_Observed:
		observed, _ := netip.ParseAddrPort(body.Observed) // an invalid one is none
		l.update(func() { l.current.observed = observed })
	case *wirepb.Link_Wanted:
		l.update(func() { l.unwanted = !body.Wanted })
	case *wirepb.Link_Renewal:
		der, ok := trust.Proves(l.renewalContent(), body.Renewal.GetProof())
		if !ok {
			return errors.New("it sent a renewed certificate that it cannot prove to be its own")
		}
		// The one before stays too, as this end may not trust the new one's CA yet.
		l.update(func() { l.proven = [][]byte{l.accepted(), der} })
	}
	return nil
}

func (l *link) update(change func()) {
	l.mu.Lock()
	change()
	l.mu.Unlock()
	l.actor.Wake()
}

func (l *link) renewalContent() []byte { return append([]byte("renewal "), l.conn.Secret...) }

// accepted returns the newest of the other end's certificates that holds, or
// else the oldest. The caller holds mu.
func (l *link) accepted() []byte {
	newest := l.proven[len(l.proven)-1]
	if c, err := l.m.Verifier.Check(newest); err == nil && routing.NodeID(c.ID) == l.id && c.Name == l.name {
		return newest
	}
	return l.proven[0]
}
