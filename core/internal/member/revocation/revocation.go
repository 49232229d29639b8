// Package revocation spreads the CAs' revocation lists, keeps them on disk, and
// puts them in force.
package revocation

import (
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/gossip"
	"github.com/plait-mesh/plait/transport/identity"
)

// DefaultHandOver is how long a list that names a neighbour is offered before it
// is in force. That neighbour may be the only way to the nodes behind it, which
// would otherwise never hear that they should cut it off too.
const DefaultHandOver = 500 * time.Millisecond

// Service is safe for concurrent use.
type Service struct {
	options  gossip.Options
	path     string
	handOver time.Duration
	channel  *gossip.Channel
	actor    *actor.Actor[*revocationActor]
	store    *actor.Actor[storeActor]

	// saving orders the writes. mu is free during one, so that a slow disk does not
	// keep a list from being offered while its hand-over runs out.
	saving sync.Mutex
	// enforcing keeps Load from returning while the actor is still telling the verifier.
	enforcing sync.Mutex

	mu        sync.Mutex
	entries   set
	trust     *identity.Trust // what entries were verified with
	inForceAt time.Duration
	unsaved   bool
	failure   error // of the last write
	refusal   error // of a list for which there was no room
}

// New puts the stored lists in force, and starts to spread them. It stores them
// in the first of dirs, and takes in those that it once stored in the others. It
// fails if any are damaged, since it would let revoked nodes back in without them.
func New(group *actor.Group, options gossip.Options, dirs []string, handOver time.Duration) (*Service, error) {
	s := &Service{options: options, path: filepath.Join(dirs[0], fileName), handOver: handOver, trust: options.Verifier.Credentials().Trust}
	var err error
	if s.entries, s.unsaved, err = open(dirs, s.trust); err != nil {
		return nil, err
	}
	s.enforce()
	_ = s.save() // the actor tries again, and Warnings tells
	s.actor = actor.New(group, actor.Spec[*revocationActor]{Name: "revocations", Kind: "service", New: s.newActor})
	s.store = actor.New(group, actor.Spec[storeActor]{Name: "revocations-file", Kind: "service", Patience: slowDisk, New: func() storeActor { return storeActor{s} }})
	s.channel = gossip.New(options, "revocations", s.actor.Wake)
	options.Topics.Changed.Subscribe(s.actor.Wake)
	options.Verifier.Changed.Subscribe(s.actor.Wake)
	s.store.Start()
	s.actor.Start()
	return s, nil
}

// Close stops the actors.
func (s *Service) Close() {
	s.actor.Stop()
	s.store.Stop()
	s.channel.Close()
}

// Load takes a list from the operator. It is stored and in force on return. The
// summary is of all that the node then has from the list's CA.
func (s *Service) Load(data []byte) (*identity.Revocations, Summary, error) {
	list, err := s.options.Verifier.Credentials().Trust.ParseRevocations(data)
	if err == nil {
		err = s.take(list)
	}
	if err != nil {
		return nil, Summary{}, err
	}
	held := s.current()
	var summary Summary
	for _, candidate := range held.summaries() {
		if candidate.Latest.Issuer == list.Issuer {
			summary = candidate
		}
	}
	if latest := summary.Latest; latest != nil && latest.Number > list.Number && !held.has(list.Raw) {
		return nil, Summary{}, fmt.Errorf(`this is list %d, and the node has the later list %d; a revocation cannot be taken back; if the CA was restored from a backup, run "plait ca recover"`,
			list.Number, latest.Number)
	}
	s.actor.Wake()
	if err = s.save(); err != nil {
		s.store.Wake() // to try again
	}
	for wait := s.enforce(); wait != actor.Never; wait = s.enforce() {
		time.Sleep(wait)
	}
	return list, summary, err
}

// Expect puts in force the stored lists of CAs that the node is about to trust, so
// that their revoked nodes are not let in even for a moment.
func (s *Service) Expect(trust *identity.Trust) {
	for _, e := range s.current() {
		if e.list == nil && e.verify(trust) == nil && e.list != nil {
			s.options.Verifier.Revoke(e.list)
		}
	}
}

// Lists returns those of the trusted CAs, the most recently learnt first.
func (s *Service) Lists() []*identity.Revocations { return s.current().lists() }

// Summaries has one for each trusted CA that has a list.
func (s *Service) Summaries() []Summary { return s.current().summaries() }

// Saved reports whether all the lists are on disk.
func (s *Service) Saved() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure == nil
}

// Warnings tells if the lists could not be kept, or a CA has forgotten some.
func (s *Service) Warnings() (warnings []string) {
	for _, summary := range s.Summaries() {
		if lacking := summary.Lacking(summary.Latest); len(lacking) > 0 {
			warnings = append(warnings, fmt.Sprintf(`the latest revocation list of CA %s lacks %d of its revoked nodes, which stay revoked here; run "plait ca recover"`,
				summary.Latest.Issuer, len(lacking)))
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, err := range []error{s.failure, s.refusal} {
		if err != nil {
			warnings = append(warnings, err.Error())
		}
	}
	return warnings
}

// followTrust checks the entries again if the trusted CAs have changed. It needs mu.
func (s *Service) followTrust() {
	if trust := s.options.Verifier.Credentials().Trust; trust != s.trust {
		s.trust = trust
		if err := s.entries.verify(trust); err != nil {
			s.options.Log.Error("a stored revocation list is of no use; load it again", "file", s.path, "error", err)
		}
	}
}

// current returns a copy of the entries.
func (s *Service) current() set {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.followTrust()
	return slices.Clone(s.entries)
}

// take keeps a list if it tells anything new.
func (s *Service) take(list *identity.Revocations) error {
	namesNeighbour := false
	for id := range s.options.Topics.Neighbours() {
		namesNeighbour = namesNeighbour || names(list, uint32(id))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.followTrust()
	added, err := s.entries.add(entry{CA: list.Issuer, CRL: list.Raw, list: list})
	if added || err != nil {
		s.refusal = err
	}
	if !added {
		return err
	}
	// A damaged list of a trusted CA would stop the next start.
	s.entries = slices.DeleteFunc(s.entries, func(e entry) bool { return e.list == nil && e.CA == list.Issuer })
	s.unsaved = true
	s.store.Wake()
	if now := clock.Now(); namesNeighbour && now >= s.inForceAt {
		s.inForceAt = now + s.handOver
	}
	return nil
}

// enforce puts the lists in force, or returns how long they must wait.
func (s *Service) enforce() (wait time.Duration) {
	s.enforcing.Lock()
	defer s.enforcing.Unlock()
	var fresh []*identity.Revocations
	s.mu.Lock()
	s.followTrust()
	wait = s.inForceAt - clock.Now()
	for i := range s.entries {
		if e := &s.entries[i]; wait <= 0 && e.list != nil && !e.inForce {
			fresh, e.inForce = append(fresh, e.list), true
		}
	}
	s.mu.Unlock()
	if wait > 0 {
		return wait
	}
	for _, list := range fresh {
		s.options.Verifier.Revoke(list)
		s.options.Log.Info("revocation list in force", "number", list.Number, "nodes", list.Len(), "ca", list.Issuer)
	}
	return actor.Never
}

func (s *Service) save() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	entries, unsaved := slices.Clone(s.entries), s.unsaved
	s.unsaved = false
	s.mu.Unlock()
	if !unsaved {
		return nil
	}
	err := write(s.path, entries)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure = nil; err != nil {
		s.unsaved = true
		s.failure = fmt.Errorf("revocations are in force, but will not survive a restart: %w; make state_dir writable", err)
	}
	return s.failure
}
