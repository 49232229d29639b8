// Package policy keeps the network's signed policy, spreads it, has the node apply it,
// and tells the other members how that went. It does not read the text.
package policy

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/gossip"
	"github.com/plait-mesh/plait/core/internal/member"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/member/signed"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	retryApply = 2 * time.Second
	// applyPatience covers a reload that is under way, and the start of several plugins.
	applyPatience = 5 * time.Minute
)

type document = signed.Document[*identity.Policy]

var kind = &signed.Kind[*identity.Policy]{
	Name: "policy", ListKey: "policies", RawKey: "signed", Subject: "the policy is",
	Parse: func(trust *identity.Trust, data []byte) (*document, error) {
		p, err := trust.ParsePolicy(data)
		if err != nil {
			return nil, err
		}
		return &document{CA: p.Issuer, Number: p.Number, Raw: p.Raw, Content: p}, nil
	},
	Covers: func(kept, other *document) bool { return compare(kept, other) >= 0 },
	Mend:   "restore the file, or delete it, and the node takes the policy from its neighbours",
	Full:   errors.New("the node has no room for another CA's policy"),
}

// compare has all nodes agree, even on two policies that copies of a CA gave one number.
func compare(a, b *document) int {
	return cmp.Or(cmp.Compare(a.Number, b.Number), bytes.Compare(a.Raw, b.Raw))
}

// Same reports whether two policies are one. Either may be nil.
func Same(a, b *identity.Policy) bool {
	return a == b || a != nil && b != nil && bytes.Equal(a.Raw, b.Raw)
}

// latest returns the policy to enforce, or nil. That of a CA which was dropped stays
// until there is another, so that a move to a new CA opens no firewall.
func latest(set signed.Set[*identity.Policy]) *identity.Policy {
	if documents := set.Documents(); len(documents) > 0 {
		return slices.MaxFunc(documents, compare).Content
	}
	for _, raw := range set.Dormant() {
		if p, err := (*identity.Trust)(nil).ParsePolicy(raw); err == nil {
			return p
		}
	}
	return nil
}

// Stored returns the policy that a node would start with, or nil.
func Stored(dirs []string, trust *identity.Trust) (*identity.Policy, error) {
	set, err := kind.Stored(dirs, trust)
	return latest(set), err
}

// Options make a [Service].
type Options struct {
	Channels gossip.Options
	Services *actor.Group
	Members  *member.Service
	// Directory returns the present one.
	Directory func() *directory.Directory
	Dirs      []string
	// Apply moves the node to [Service.Latest], unless it is there, and calls [Service.Applied].
	Apply func() error
}

// Outcome is what a node has made of a policy.
type Outcome struct {
	// Policy is nil if there is none.
	Policy   *identity.Policy
	Declined bool
	// Failure says what of it is not in force.
	Failure string
	// Overrides names the blocks in which the node's own config wins.
	Overrides []string
}

// Service is safe for concurrent use.
type Service struct {
	options   Options
	documents *signed.Service[*identity.Policy]
	applier   *actor.Actor[step]
	reporter  *actor.Actor[step]

	mu      sync.Mutex
	outcome Outcome
	failure error // of the last Apply
	waiting bool  // members are being held back
}

// step is an actor with no state of its own.
type step func() time.Duration

func (s step) Step() time.Duration { return s() }

// New starts to spread the stored policy. It fails if that is damaged.
func New(options Options) (_ *Service, err error) {
	s := &Service{options: options}
	s.applier = actor.New(options.Services, actor.Spec[step]{Name: "policy-apply", Kind: "service", Patience: applyPatience, New: func() step { return s.apply }})
	s.reporter = actor.New(options.Services, actor.Spec[step]{Name: "policy-report", Kind: "service", New: func() step { return s.report }})
	s.documents, err = signed.Open(kind, signed.Options[*identity.Policy]{
		Channels: options.Channels, Services: options.Services, Dirs: options.Dirs,
		Enforce: func(*document) { s.applier.Wake() }, Saved: s.reporter.Wake,
	})
	if err != nil {
		return nil, err
	}
	options.Channels.Verifier.Changed.Subscribe(s.applier.Wake)
	options.Members.Changed.Subscribe(s.reporter.Wake)
	options.Members.Screen(s.screen)
	s.applier.Start()
	s.reporter.Start()
	return s, nil
}

// Close stops the actors.
func (s *Service) Close() {
	s.applier.Stop()
	s.reporter.Stop()
	s.documents.Close()
}

// Latest returns the policy that the node should enforce, or nil.
func (s *Service) Latest() *identity.Policy { return latest(s.documents.Current()) }

// Load takes a policy from the operator. It is stored and applied on return, or the
// node's [Outcome] says why not.
func (s *Service) Load(data []byte) error {
	d, err := s.documents.Take(data)
	if err != nil {
		return err
	}
	if held := s.Latest(); held != nil && !bytes.Equal(held.Raw, d.Raw) {
		return fmt.Errorf(`this is policy %d, and the node has the later policy %d; to go back, run "plait policy rollback"`, d.Number, held.Number)
	}
	_ = s.documents.Settle() // the report tells
	s.apply()
	s.report()
	return nil
}

// Applied notes what is now in force.
func (s *Service) Applied(outcome Outcome) {
	s.mu.Lock()
	s.outcome, s.failure = outcome, nil
	s.mu.Unlock()
	s.reporter.Wake()
}

// Outcome returns the last that was applied, with any failure since.
func (s *Service) Outcome() Outcome {
	stored := s.documents.Failure()
	s.mu.Lock()
	defer s.mu.Unlock()
	outcome := s.outcome
	if err := cmp.Or(s.failure, stored); err != nil {
		outcome.Failure = err.Error()
	}
	return outcome
}

// Warnings tells what of the policy is not in force, or cannot spread.
func (s *Service) Warnings() (warnings []string) {
	outcome := s.Outcome()
	if outcome.Failure != "" {
		warnings = append(warnings, "policy: "+outcome.Failure)
	}
	if p := outcome.Policy; p != nil && !s.Trusts(p) {
		warnings = append(warnings, fmt.Sprintf(`policy %d is from CA %s, which is no longer trusted, so it reaches no other node; run "plait policy apply" with the new CA`, p.Number, p.Issuer))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting {
		warnings = append(warnings, "the network has a policy that has not arrived here, and until it does no new member can reach this node")
	}
	return warnings
}

// Trusts reports whether a policy's CA is still one of the node's.
func (s *Service) Trusts(p *identity.Policy) bool {
	return slices.Contains(s.options.Channels.Verifier.Credentials().Trust.Issuers(), p.Issuer)
}

func (s *Service) apply() (again time.Duration) {
	if latest, applied := s.Latest(), s.Outcome().Policy; Same(latest, applied) {
		return actor.Never
	}
	err := s.options.Apply()
	if err == nil {
		return actor.Never
	}
	s.mu.Lock()
	s.failure = err
	s.mu.Unlock()
	s.reporter.Wake()
	return retryApply
}
