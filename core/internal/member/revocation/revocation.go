// Package revocation spreads the CAs' revocation lists, keeps them on disk, and
// puts them in force.
package revocation

import (
	"bytes"
	"cmp"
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

	// saving orders the writes. mu is free during one, so that a slow disk does not
	// keep a list from being offered while its hand-over runs out.
	saving sync.Mutex

	mu sync.Mutex
	// entries has the most recently learnt first. Those of a CA that is dropped
	// stay, since it may be trusted again.
	entries   []entry
	trust     *identity.Trust // what entries were verified with
	inForceAt time.Duration
	unsaved   bool
	failure   error
}

// New puts the stored lists in force, and starts to spread them. It fails if they
// are damaged, since a node without them would let revoked nodes back in.
func New(group *actor.Group, options gossip.Options, stateDir string, handOver time.Duration) (*Service, error) {
	s := &Service{options: options, path: filepath.Join(stateDir, fileName), handOver: handOver}
	var err error
	if s.entries, err = read(s.path); err == nil {
		err = s.verify()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w; restore the file, or delete it and run \"plait revocations load\" again", s.path, err)
	}
	s.enforce()
	s.actor = actor.New(group, actor.Spec[*revocationActor]{Name: "revocations", Kind: "service", New: s.newActor})
	s.channel = gossip.New(options, "revocations", s.actor.Wake)
	options.Topics.Changed.Subscribe(s.actor.Wake)
	options.Verifier.Changed.Subscribe(s.actor.Wake)
	s.actor.Start()
	return s, nil
}

// Close stops the actors.
func (s *Service) Close() {
	s.actor.Stop()
	s.channel.Close()
}

// Load takes a list from the operator. It is stored and in force on return.
func (s *Service) Load(data []byte) (*identity.Revocations, error) {
	list, err := s.options.Verifier.Credentials().Trust.ParseRevocations(data)
	if err != nil {
		return nil, err
	}
	switch held := s.take(list); {
	case held.Number > list.Number:
		return nil, fmt.Errorf("this is list %d, and the node has the later list %d; a revocation cannot be taken back", list.Number, held.Number)
	case !bytes.Equal(held.Raw, list.Raw):
		return nil, fmt.Errorf("the node has another list %d from this CA; if the CA was restored from a backup, revoke again what it has lost, and load that list", list.Number)
	}
	s.actor.Wake()
	err = s.save()
	for wait := s.enforce(); wait != actor.Never; wait = s.enforce() {
		time.Sleep(wait)
	}
	return list, err
}

// Warnings tells if the lists could not be stored.
func (s *Service) Warnings() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure == nil {
		return nil
	}
	return []string{s.failure.Error()}
}

// verify checks the entries again if the trusted CAs have changed. It needs mu.
func (s *Service) verify() (damage error) {
	if trust := s.options.Verifier.Credentials().Trust; trust != s.trust {
		s.trust = trust
		for i := range s.entries {
			damage = cmp.Or(damage, s.entries[i].verify(trust))
		}
	}
	return damage
}

// followTrust needs mu.
func (s *Service) followTrust() {
	if err := s.verify(); err != nil {
		s.options.Log.Error("a stored revocation list is of no use; load it again", "file", s.path, "error", err)
	}
}

// lists returns those of the trusted CAs, the most recently learnt first.
func (s *Service) lists() (lists []*identity.Revocations) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.followTrust()
	for _, e := range s.entries {
		if e.list != nil {
			lists = append(lists, e.list)
		}
	}
	return lists
}

// take keeps a list if it is its CA's latest, and returns the one that is.
func (s *Service) take(list *identity.Revocations) *identity.Revocations {
	namesNeighbour := false
	for id := range s.options.Topics.Neighbours() {
		namesNeighbour = namesNeighbour || list.Revokes(&identity.Certificate{Issuer: list.Issuer, ID: uint32(id)})
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.followTrust()
	if i := slices.IndexFunc(s.entries, func(e entry) bool { return e.CA == list.Issuer }); i >= 0 {
		if held := s.entries[i].list; held != nil && held.Number >= list.Number {
			return held
		}
		s.entries = slices.Delete(s.entries, i, i+1)
	}
	s.entries = slices.Insert(s.entries[:min(len(s.entries), maxEntries-1)], 0, entry{CA: list.Issuer, CRL: list.Raw, list: list})
	s.unsaved = true
	if now := clock.Now(); namesNeighbour && now >= s.inForceAt {
		s.inForceAt = now + s.handOver
	}
	return list
}

// enforce puts the lists in force, or returns how long they must wait.
func (s *Service) enforce() (wait time.Duration) {
	lists := s.lists()
	s.mu.Lock()
	wait = s.inForceAt - clock.Now()
	s.mu.Unlock()
	if wait > 0 {
		return wait
	}
	for _, list := range lists {
		if s.options.Verifier.Revoke(list) {
			s.options.Log.Info("revocation list in force", "number", list.Number, "nodes", list.Len(), "ca", list.Issuer)
		}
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
