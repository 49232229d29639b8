package authority

import (
	"context"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
)

const (
	lookEvery = 2 * time.Second
	// lastVisitWait is the longest pause between two visits to one peer.
	lastVisitWait = 30 * time.Second
	visitTimeout  = 45 * time.Second
	maxVisits     = 4
)

// catchUpActor mends the links that fail for a certificate which the CA has since
// replaced. The node that has it is cut off from the mesh, so no update reaches it that way.
type catchUpActor struct {
	*Service
	retries map[string]retry // by peer
	visits  atomic.Int32
}

type retry struct{ at, wait time.Duration }

func (s *Service) newCatchUp() *catchUpActor { return &catchUpActor{Service: s} }

func (c *catchUpActor) Step() time.Duration {
	now, retries := clock.Now(), map[string]retry{}
	c.calls.expire(now)
	for _, p := range c.Links.Peers() {
		// A refusal crosses the link as words. The visit finds out the rest.
		if p.State == status.Up || p.Address == "" || !strings.Contains(p.Error, "the certificate of") {
			continue
		}
		r := c.retries[p.Name]
		if now >= r.at && c.visits.Load() < maxVisits {
			r.wait = min(max(2*r.wait, lookEvery), lastVisitWait)
			r.at = now + r.wait
			c.visits.Add(1)
			c.tasks.Go("a visit to a peer", func() {
				defer c.visits.Add(-1)
				if err := c.visit(p.Address); err != nil {
					c.Log.Debug("no later certificate", "peer", p.Name, "error", err)
				}
			})
		}
		retries[p.Name] = r
	}
	c.retries = retries
	return lookEvery
}

// visit brings a peer its update if its certificate is outdated, and else asks it for this node's.
func (s *Service) visit(address string) error {
	ctx, cancel := context.WithTimeout(s.tasks.Context(), visitTimeout)
	defer cancel()
	dial := func(ctx context.Context, address string) (net.Conn, error) {
		return underlay.DialName(ctx, s.Network, address)
	}
	visit, err := enrol.Open(ctx, dial, address)
	if err != nil {
		return err
	}
	defer visit.Close()
	fetch := func(der []byte) *enrolpb.Request { return &enrolpb.Request{Body: &enrolpb.Request_Fetch{Fetch: der}} }
	if s.isOutdated(visit.Certificate) {
		if answer, err := s.askAuthority(ctx, fetch(visit.Certificate)); err == nil {
			_, err = visit.Ask(&enrolpb.Request{Body: &enrolpb.Request_Update{Update: answer.GetUpdate()}})
			return err
		}
	}
	answer, err := visit.Ask(fetch(s.Verifier.Credentials().Certificate.Raw))
	if err != nil {
		return err
	}
	return s.install(answer.GetUpdate())
}
