package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/status"
)

// alternateWait is how long a strategy gets to name an alternate.
const alternateWait = time.Second

// cutUnderPing cuts the last link of the path in use, and returns its ends and what that cost.
func (s *story) cutUnderPing(ctx context.Context, pings uint64) (ends [2]string, outcome pingOutcome, err error) {
	p, err := startPinger(ctx, s.from, s.to)
	if err != nil {
		return ends, outcome, err
	}
	defer p.stop()
	path, _, err := s.trace(ctx)
	if err != nil {
		return ends, outcome, err
	}
	ends = [2]string(path[len(path)-2:])
	cut := s.mesh.cables[pair(ends[0], ends[1])]
	if cut == nil {
		return ends, outcome, fmt.Errorf("the path uses a link between %s and %s that the demo did not lay", ends[0], ends[1])
	}
	cut.cut.Store(true)
	if err := p.await(ctx, pings); err != nil {
		return ends, outcome, err
	}
	return ends, p.finish(ctx), nil
}

func (s *story) cutOneOfTwo(ctx context.Context) error {
	waiting, cancel := context.WithTimeout(ctx, alternateWait)
	defer cancel()
	if await(waiting, "alternates", func() bool { return s.from.routeTo(s.to).Alternates != "" && s.to.routeTo(s.from).Alternates != "" }) != nil {
		s.say("%s gives this route no alternate, so there is no second path for a copy of each packet.", s.First)
		return nil
	}
	take := func(traffic ...config.Traffic) error {
		edit := func(next *config.Config) { next.Traffic = traffic }
		return errors.Join(s.from.reload(ctx, edit), s.to.reload(ctx, edit))
	}
	if err := take(config.Traffic{Name: "all", Paths: config.PathsDuplicate}); err != nil {
		return err
	}
	ends, outcome, err := s.cutUnderPing(ctx, 50)
	if err != nil {
		return err
	}
	s.say(`With paths = "duplicate", cut %s – %s under a ping every %s.`, ends[0], ends[1], pingEvery)
	s.say("  a copy of each took the other way round; %d pings sent, %d lost", outcome.sent, outcome.lost)
	s.mesh.cables[pair(ends[0], ends[1])].cut.Store(false)
	return errors.Join(take(), await(ctx, "the mended link", func() bool {
		return s.mesh.all(func(m *member) bool {
			return !slices.ContainsFunc(m.Peers(), func(p status.Peer) bool { return p.State != status.Up || p.Suspect || p.Avoided != "" })
		})
	}))
}

func (s *story) cutLink(ctx context.Context) error {
	ends, outcome, err := s.cutUnderPing(ctx, 20)
	if err != nil {
		return err
	}
	s.say("Cut the link %s – %s without a word to either end, with traffic on one path.", ends[0], ends[1])
	s.say("  answers came again after %d ms; %d pings sent, %d lost", outcome.longestGap.Milliseconds(), outcome.sent, outcome.lost)
	return s.showPath(ctx)
}
