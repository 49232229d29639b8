// Package authority brings a node what its CA has signed for it, and on the node
// that holds the CA's folder hands that out.
//
// Every node does three things. It carries guests' requests to the authority, takes
// updates of its own credentials, and visits a peer as a guest when a certificate
// keeps the two from linking. The authority also admits newcomers, renews what is
// due, and sends each member what its record shows it to lack.
//
// Nothing is believed for who sent it: each request has an invitation's signature
// and each update a CA's.
package authority

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/member"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/transport/identity"
)

// Options are a [Service]'s parts.
type Options struct {
	Group     *actor.Group
	Network   underlay.Network
	Links     *peer.Manager
	Members   *member.Service
	Directory func() *directory.Directory
	Verifier  *trust.Verifier
	// Send passes one part of a call to a member, or loses it. It does not block.
	Send func(*directory.Member, *wirepb.Call)
	// Install stores an update of the node's own credentials, and puts it in force.
	Install func(*enrolpb.Update) error
	// LoadList puts a revocation list in force, and spreads it.
	LoadList func([]byte) error
	// Policy returns the one in force, or nil. LoadPolicy replaces it, and spreads the next.
	Policy     func() *identity.Policy
	LoadPolicy func([]byte) error
	Clock      func() time.Time
	Log        *slog.Logger
}

// Service is safe for concurrent use.
type Service struct {
	Options
	tasks   *actor.Tasks
	calls   *calls
	guests  *gate
	catchUp *actor.Actor[*catchUpActor]

	issuer  atomic.Pointer[issuer] // nil unless this node is an authority
	failure atomic.Pointer[string] // of the last update of its own credentials

	serving sync.Mutex // orders Serve and Close
}

// New starts the part that every node has.
func New(o Options) *Service {
	s := &Service{Options: o, tasks: o.Group.Tasks(), guests: newGate()}
	s.calls = newCalls(o.Send, s.tasks.Go, s.answer)
	s.catchUp = actor.New(o.Group, actor.Spec[*catchUpActor]{Name: "catch-up", Kind: "service", New: s.newCatchUp})
	o.Links.ServeGuests(s.serveGuest)
	s.catchUp.Start()
	return s
}

// Serve makes the node the authority of a CA's folder, or with no Dir of none.
func (s *Service) Serve(settings Settings) {
	s.serving.Lock()
	defer s.serving.Unlock()
	if old := s.issuer.Swap(nil); old != nil {
		old.close()
	}
	if settings.Dir != "" && s.tasks.Context().Err() == nil {
		s.issuer.Store(s.startIssuer(settings))
	}
}

// Close stops the actors, and waits for the calls under way.
func (s *Service) Close() {
	s.tasks.Cancel()
	s.Serve(Settings{})
	s.catchUp.Stop()
	s.tasks.Wait()
}

// Receive takes one part of a call from a member. It does not block.
func (s *Service) Receive(from *directory.Member, part *wirepb.Call) { s.calls.receive(from, part) }

// Warnings tells what keeps the CA's changes from this node, or from those that it serves.
func (s *Service) Warnings() (warnings []string) {
	if failure := s.failure.Load(); failure != nil {
		warnings = append(warnings, *failure)
	}
	if i := s.issuer.Load(); i != nil {
		warnings = append(warnings, *i.warnings.Load()...)
	}
	return warnings
}

// answer serves a member's request, or this node's own.
func (s *Service) answer(request *enrolpb.Request) *enrolpb.Answer {
	var err error
	answer := &enrolpb.Answer{}
	if update := request.GetUpdate(); update != nil {
		err = s.install(update)
	} else if i := s.issuer.Load(); i != nil {
		answer, err = i.answer(request)
	} else {
		err = &enrol.Refusal{Cause: enrol.Offline}
	}
	if err != nil {
		return enrol.Refuse(err)
	}
	return answer
}

// install touches no file and no lock for an update that is forged, or no news.
func (s *Service) install(update *enrolpb.Update) error {
	if steps, err := enrol.Apply(s.Verifier.Credentials(), update, s.Clock()); len(steps) == 0 {
		return err
	}
	if err := s.Install(update); err != nil {
		s.failure.Store(new("cannot take what the CA has sent: " + err.Error()))
		s.Log.Warn("cannot take what the CA has sent", "error", err)
		return err
	}
	s.failure.Store(nil)
	return nil
}

// Reloaded forgets a failure, since the operator may have copied the files by hand.
func (s *Service) Reloaded() { s.failure.Store(nil) }

// ask sends a request to a member, which may be this node. A refusal is an error.
func (s *Service) ask(ctx context.Context, m *directory.Member, request *enrolpb.Request, limit time.Duration) (*enrolpb.Answer, error) {
	if m.ID == s.Directory().Self.ID {
		answer := s.answer(request)
		return answer, enrol.Err(answer)
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	answer, err := s.calls.call(ctx, m, request)
	if err != nil {
		return nil, &enrol.Refusal{Cause: enrol.Unanswered}
	}
	return answer, enrol.Err(answer)
}
