// Package demo is "plait demo": real nodes in one process, on loopback, with
// userspace devices. It prints nothing that it has not measured.
package demo

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

// patience bounds the whole story, on a machine that is very busy.
const patience = 3 * time.Minute

// Options say which story to tell.
type Options struct {
	Strategies []routing.Definition
	// The mesh starts under First, and switches to Second.
	First, Second string
	// Stay keeps the mesh up until the context ends.
	Stay    bool
	Version string
}

type story struct {
	Options
	out      io.Writer
	mesh     *mesh
	from, to *member
}

// Run tells the story.
func Run(ctx context.Context, out io.Writer, options Options) error {
	began := time.Now()
	limited, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("it has taken over %s", patience))
	defer cancel()
	m, err := startRing(limited, options)
	if err != nil {
		return err
	}
	defer m.close()

	s := &story{Options: options, out: out, mesh: m, from: m.members[0], to: m.members[len(m.members)/2]}
	if err := s.form(limited, began); err != nil {
		return err
	}
	for _, chapter := range []func(context.Context) error{s.sendFile, s.cutOneOfTwo, s.cutLink, s.switchStrategy} {
		fmt.Fprintln(out)
		if err := chapter(limited); err != nil {
			return err
		}
	}
	s.say("\nAll of that took %.1f s.", time.Since(began).Seconds())
	if options.Stay {
		return s.stay(ctx)
	}
	return nil
}

func (s *story) say(format string, args ...any) { fmt.Fprintf(s.out, format+"\n", args...) }

func (s *story) form(ctx context.Context, began time.Time) error {
	err := await(ctx, "the ring to form", func() bool {
		return s.mesh.all(func(m *member) bool { return len(m.Topology().Links) == len(s.mesh.cables) })
	})
	if err != nil {
		return err
	}
	graph := s.from.Topology()
	s.say("Started %d nodes on loopback, in a ring of %d links, in %d ms.", len(graph.Nodes), len(graph.Links), time.Since(began).Milliseconds())
	_, _, err = s.trace(ctx)
	return err
}

// trace finds the way between the two ends, and lists the nodes on it.
func (s *story) trace(ctx context.Context) (path []string, trace status.Trace, err error) {
	err = await(ctx, "a path", func() bool {
		trace, _ = s.from.Trace(ctx, s.to.name) // a failure is a trace that did not reach
		return trace.Reached && !slices.ContainsFunc(trace.Hops, func(hop status.Hop) bool { return hop.Name == "" })
	})
	path = []string{s.from.name}
	for _, hop := range trace.Hops {
		path = append(path, hop.Name)
	}
	return path, trace, err
}

func (s *story) showPath(ctx context.Context) error {
	path, trace, err := s.trace(ctx)
	if err == nil {
		s.say("  path by %s: %s (round trip %.2f ms)", trace.Strategy, strings.Join(path, " → "), trace.Hops[len(trace.Hops)-1].RTTMs)
	}
	return err
}

func (s *story) sendFile(ctx context.Context) error {
	began := time.Now()
	sent, received, err := transfer(ctx, s.mesh.dir, s.from, s.to)
	if err != nil {
		return fmt.Errorf("sending a file: %w", err)
	}
	if sent != received {
		return fmt.Errorf("the file arrived damaged: %v was sent, and %v received", sent, received)
	}
	var relays []string
	for _, m := range s.mesh.members {
		if megabytes := float64(m.Status().Traffic.Relayed.Bytes) / 1e6; megabytes >= 0.1 {
			relays = append(relays, fmt.Sprintf("%s (%.1f MB)", m.name, megabytes))
		}
	}
	s.say("Sent a file of %d MB over TCP from %s to %s in %d ms.", sent.size/1e6, s.from.name, s.to.name, time.Since(began).Milliseconds())
	s.say("  relayed, still encrypted, by %s", strings.Join(relays, ", "))
	s.say("  SHA-256 sent %x…, received %x…", sent.hash[:8], received.hash[:8])
	return s.showPath(ctx)
}

func (s *story) switchStrategy(ctx context.Context) error {
	p, err := startPinger(ctx, s.from, s.to)
	if err != nil {
		return err
	}
	defer p.stop()
	if err := p.await(ctx, 10); err != nil {
		return err
	}
	began := time.Now()
	if err := s.mesh.use(s.Second, s.from); err != nil {
		return err
	}
	err = await(ctx, "the policy to spread", func() bool {
		return !slices.ContainsFunc(s.from.Policy().Members, func(m status.PolicyMember) bool { return m.State != status.PolicyInForce })
	})
	if err != nil {
		return err
	}
	spread := time.Since(began)
	err = await(ctx, s.First+" to stop", func() bool {
		return s.mesh.all(func(m *member) bool { return len(m.Status().Strategies) == 1 })
	})
	if err != nil {
		return err
	}
	took, outcome := time.Since(began), p.finish(ctx)
	s.say("Switched from %s to %s, by one signed policy, under the same ping.", s.First, s.from.Status().Strategies[0].Name)
	s.say("  handed to %s alone, it was in force on all %d nodes after %d ms", s.from.name, len(s.mesh.members), spread.Milliseconds())
	s.say("  %s had stopped everywhere after %.1f s; %d pings sent, %d lost", s.First, took.Seconds(), outcome.sent, outcome.lost)
	return s.showPath(ctx)
}

func (s *story) stay(ctx context.Context) error {
	for _, c := range s.mesh.cables {
		c.cut.Store(false)
	}
	address, err := s.from.servePage(ctx)
	if err != nil {
		return err
	}
	p, err := startPinger(ctx, s.from, s.to)
	if err != nil {
		return err
	}
	defer p.stop()
	s.say("\nThe cut is mended, and the mesh stays up until Ctrl-C.")
	s.say("  live page   http://%s", address)
	s.say("  commands    plait peers --socket %s", s.from.config.Admin.Socket)
	<-ctx.Done()
	return nil
}

// await polls until something holds.
func await(ctx context.Context, what string, holds func() bool) error {
	for !holds() {
		select {
		case <-time.After(5 * time.Millisecond):
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", what, context.Cause(ctx))
		}
	}
	return nil
}
