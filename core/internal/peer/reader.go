package peer

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/internal/peer/liveness"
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

// told is what the other end has said of itself and of us. The reader publishes it.
type told struct {
	observed netip.AddrPort // where our datagrams come from, seen from there
	unwanted bool
	terms    Terms
	proven   [][]byte // its certificates, the newest last
}

// read takes the link's stream until it ends. It waits for no actor.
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
				worker = l.m.plane.NewWorker()
			}
			worker.FromStream(l.lane, body)
			worker.Flush()
			continue
		}
		var message wirepb.Link
		if err := proto.Unmarshal(body, &message); err != nil {
			return fmt.Errorf("it sent a malformed message: %w", err)
		}
		if pace.WaitN(ctx, costOf(&message)+len(body)) != nil {
			continue // the link is closing, and what is left is only read to its end
		}
		if err := l.handle(&message); err != nil {
			return err
		}
	}
}

func costOf(message *wirepb.Link) int {
	switch message.GetBody().(type) {
	case *wirepb.Link_Data, *wirepb.Link_Credit:
		return topic.MessageCost
	case *wirepb.Link_Probe:
		return probeCost
	}
	return upkeepCost
}

func (l *link) handle(message *wirepb.Link) error {
	said := *l.told.Load()
	switch body := message.GetBody().(type) {
	case *wirepb.Link_Probe:
		if probe, ok := liveness.ParseProbe(body.Probe); ok {
			l.probed(liveness.Arrival{Probe: probe, At: clock.Now()})
		}
		return nil
	case *wirepb.Link_Observed:
		said.observed, _ = netip.ParseAddrPort(body.Observed) // an invalid one is none
	case *wirepb.Link_Wanted:
		said.unwanted = !body.Wanted
	case *wirepb.Link_Terms:
		said.terms = parseTerms(body.Terms)
	case *wirepb.Link_Renewal:
		der, ok := trust.Proves(l.renewalContent(), body.Renewal.GetProof())
		if !ok {
			return errors.New("it sent a renewed certificate that it cannot prove to be its own")
		}
		// The one before stays too, as this end may not trust the new one's CA yet.
		said.proven = [][]byte{l.accepted(), der}
	default:
		return l.topics.Handle(message)
	}
	l.told.Store(new(said))
	l.actor.Wake()
	return nil
}

func (l *link) renewalContent() []byte { return append([]byte("renewal "), l.conn.Secret...) }

// accepted returns the newest of the other end's certificates that holds, or
// else the oldest.
func (l *link) accepted() []byte {
	proven := l.told.Load().proven
	newest := proven[len(proven)-1]
	if c, err := l.m.verifier.Check(newest); err == nil && routing.NodeID(c.ID) == l.id && c.Name == l.name {
		return newest
	}
	return proven[0]
}
