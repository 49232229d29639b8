package session

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/status"
)

const (
	pingTimeout = 3 * time.Second
	hopTimeout  = time.Second
	// hopTries are made for each hop, as the first may wait for a handshake.
	hopTries = 2
	// silentHops in a row end a trace.
	silentHops = 2
)

var errNoAnswer = errors.New("no answer")

// ErrNoRoute is the failure of a ping or a trace that could not be sent.
var ErrNoRoute = errors.New("no strategy has a route")

// Route tells how traffic goes to a member now, if it can.
func (s *Service) Route(m *directory.Member) (status.Route, bool) {
	route := status.Route{Destination: m.Name()}
	session := s.plane.Sessions.Get(m.ID)
	via := s.routeOf(session, m.ID)
	route.Shortcut = s.plane.Bypass(session, m.ID, via) != nil
	if via.Lane != nil {
		members, alternates := s.plane.Directory.Load(), []string{}
		for _, id := range via.Entry.Alternates.List() {
			alternates = append(alternates, members.NameOf(id))
		}
		route.Via, route.Strategy, route.Alternates = members.NameOf(via.Lane.Neighbour), via.Table.Name, status.NamesOf(alternates...)
	}
	return route, via.Lane != nil || route.Shortcut
}

// Ping sends one ping to a member, as its traffic would go. With no route it
// fails; if the ping is lost, the hop has no name.
func (s *Service) Ping(ctx context.Context, m *directory.Member) (status.Hop, error) {
	if err := s.refusal(m); err != nil {
		return status.Hop{}, err
	}
	hop, err := s.ask(ctx, m, dataplane.NextHop{}, 0, pingTimeout)
	if errors.Is(err, errNoAnswer) {
		if _, routed := s.Route(m); !routed {
			return hop, ErrNoRoute
		}
		return hop, nil
	}
	return hop, err
}

// Trace finds each node on each way to a member, by frames with ever more hops.
func (s *Service) Trace(ctx context.Context, m *directory.Member) (status.Trace, error) {
	// The first ping has on-demand strategies find a route, and brings keys.
	if _, err := s.Ping(ctx, m); err != nil {
		return status.Trace{}, err
	}
	route, _ := s.Route(m)
	trace := status.Trace{Destination: m.Name(), Strategy: route.Strategy, Shortcut: route.Shortcut, Hops: []status.Hop{}, Paths: []status.TracePath{}}
	ways := s.ways(m)
	var walks errgroup.Group
	for _, w := range ways {
		walks.Go(func() error { return s.walk(ctx, m, w) })
	}
	err := walks.Wait()
	for _, w := range ways {
		if trace.Paths = append(trace.Paths, w.TracePath); w.Default {
			trace.Hops, trace.Reached = w.Hops, w.Reached
		}
	}
	return trace, err
}

func (s *Service) walk(ctx context.Context, m *directory.Member, w *way) error {
	for hops, silent := 1, 0; hops <= maxHops && silent < silentHops && !w.Reached; hops++ {
		hop, err := s.best(ctx, m, w.via, uint8(hops))
		if err != nil {
			return err
		}
		if silent++; hop.Name != "" {
			silent = 0
		}
		w.Hops, w.Reached = append(w.Hops, hop), hop.Name == m.Name()
	}
	return nil
}

// best returns the quickest of a few answers, or no name if there is none.
func (s *Service) best(ctx context.Context, m *directory.Member, via dataplane.NextHop, hops uint8) (best status.Hop, err error) {
	for range hopTries {
		switch hop, err := s.ask(ctx, m, via, hops, hopTimeout); {
		case errors.Is(err, errNoAnswer):
		case err != nil:
			return best, err
		case best.Name == "" || hop.RTTMs < best.RTTMs:
			best = hop
		}
	}
	return best, nil
}

// slowest is what a handshake and a ping take over the slowest link in the mesh.
func (s *Service) slowest() (most time.Duration) {
	for _, m := range s.plane.Directory.Load().All {
		for _, link := range m.Neighbours {
			most = max(most, link.RoundTrip)
		}
	}
	return min(2*most, echoLife-pingTimeout)
}

// ask sends a ping that may cross so many links by one way, or with zero an ordinary one.
func (s *Service) ask(ctx context.Context, m *directory.Member, via dataplane.NextHop, hops uint8, timeout time.Duration) (status.Hop, error) {
	r, err := s.exchange(ctx, m, timeout, func(t *sessionActor, to *state, ping *wirepb.Control) uint32 {
		if hops == 0 {
			t.send(to, ping)
			return 0
		}
		return t.worker.SendBy(to.Session, via, frame.Trace, wirepb.Marshal(ping), hops)
	})
	if err != nil {
		return status.Hop{}, err
	}
	return status.Hop{Name: s.plane.Directory.Load().NameOf(r.from), RTTMs: status.Milliseconds(r.roundTrip)}, nil
}

// exchange has send put a ping, or what stands for it, on its way, and waits for the reply.
func (s *Service) exchange(ctx context.Context, m *directory.Member, timeout time.Duration, send func(t *sessionActor, to *state, ping *wirepb.Control) (counter uint32)) (reply, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout+s.slowest(), errNoAnswer)
	defer cancel()
	replies := make(chan reply, 1)
	err := s.actor.Tell(ctx, func(t *sessionActor) {
		to := t.stateOf(t.plane.SessionWith(m))
		to.Sent.Store(true)
		t.echoes.add(&echo{to: to, answered: func(r reply) { replies <- r }}, func(ping *wirepb.Control) uint32 { return send(t, to, ping) })
	})
	if err != nil {
		return reply{}, err
	}
	select {
	case r := <-replies:
		return r, nil
	case <-ctx.Done():
		return reply{}, context.Cause(ctx)
	}
}
