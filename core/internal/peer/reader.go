package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/internal/peer/liveness"
	"github.com/plait-mesh/plait/core/internal/peer/ports"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/routing"
)

// A neighbour's messages are read no faster than this. One that makes us verify or
// rebuild something counts as more than its size.
const (
	readRate   = 4 << 20
	readBurst  = 4 << 20
	probeCost  = 512
	upkeepCost = 32 << 10
)

// workerLife is how long a reader keeps its buffers for frames, after the last by TCP.
const workerLife = 5 * time.Second

// told is what the other end has said of itself and of us. The reader publishes it.
type told struct {
	observed netip.AddrPort // where our datagrams come from, seen from there
	unwanted bool
	terms    Terms
	uplink   side
	proven   [][]byte // its certificates, the newest last
}

// read takes the path's connection until it ends. It waits for no actor.
func (p *path) read(ctx context.Context) error {
	var (
		worker  *dataplane.Worker
		frameAt time.Duration
	)
	pace, messages := rate.NewLimiter(readRate, readBurst), p.link.stream.NewReader(p.conn, p.link.topics.Handle)
	for {
		body, isFrame, err := p.conn.Receive()
		if err != nil {
			return err
		}
		if isFrame {
			if worker == nil {
				worker = p.m.plane.NewWorker()
			}
			worker.FromStream(p.lane, body)
			worker.Flush()
			frameAt = clock.Now()
			continue
		}
		if clock.Now()-frameAt > workerLife {
			worker = nil
		}
		var message wirepb.Link
		if err := proto.Unmarshal(body, &message); err != nil {
			return fmt.Errorf("it sent a malformed message: %w", err)
		}
		if pace.WaitN(ctx, costOf(&message)+len(body)) != nil {
			continue // the link is closing, and what is left is only read to its end
		}
		if err := cmp.Or(messages.Handle(&message, len(body)), p.handle(&message)); err != nil {
			p.link.close(err)
			return err
		}
	}
}

func costOf(message *wirepb.Link) int {
	switch message.GetBody().(type) {
	case *wirepb.Link_Data, *wirepb.Link_Credit, *wirepb.Link_Received:
		return topic.MessageCost
	case *wirepb.Link_Probe:
		return probeCost
	}
	return upkeepCost
}

func (p *path) handle(message *wirepb.Link) error {
	said := *p.told.Load()
	switch body := message.GetBody().(type) {
	case *wirepb.Link_Probe:
		if probe, ok := liveness.ParseProbe(body.Probe); ok {
			p.probed(liveness.Arrival{Probe: probe, At: clock.Now()})
		}
		return nil
	case *wirepb.Link_Observed:
		said.observed, _ = netip.ParseAddrPort(body.Observed) // an invalid one is none
	case *wirepb.Link_Wanted:
		said.unwanted = !body.Wanted
	case *wirepb.Link_Terms:
		said.terms = parseTerms(body.Terms)
	case *wirepb.Link_Uplink:
		if said.uplink = (side{}); tagName.MatchString(body.Uplink.GetName()) {
			said.uplink = side{body.Uplink.GetName(), parseTerms(body.Uplink.GetTerms())}
		}
	case *wirepb.Link_Invite:
		endpoints := ports.Locate(body.Invite.GetEndpoints(), p.conn.Remote().Addr())
		p.m.table.Offer(func(t *table) { t.invited(p.link, endpoints) })
		return nil
	case *wirepb.Link_Resume:
		p.m.table.Wake()
		return nil
	case *wirepb.Link_Renewal:
		der, ok := trust.Proves(p.renewalContent(), body.Renewal.GetProof())
		if !ok {
			return errors.New("it sent a renewed certificate that it cannot prove to be its own")
		}
		// The one before stays too, as this end may not trust the new one's CA yet.
		said.proven = [][]byte{p.accepted(), der}
	default:
		return nil
	}
	p.told.Store(new(said))
	p.actor.Wake()
	return nil
}

func (p *path) renewalContent() []byte { return append([]byte("renewal "), p.conn.Secret...) }

// accepted returns the newest of the other end's certificates that holds, or
// else the oldest.
func (p *path) accepted() []byte {
	proven := p.told.Load().proven
	newest := proven[len(proven)-1]
	if c, err := p.m.verifier.Check(newest); err == nil && routing.NodeID(c.ID) == p.link.id && c.Name == p.link.name {
		return newest
	}
	return proven[0]
}
