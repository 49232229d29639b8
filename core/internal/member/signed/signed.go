// Package signed stores, spreads and enforces numbered documents that a CA has
// signed. Revocation lists and the policy are each a [Kind] of them.
package signed

import (
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/gossip"
	"github.com/plait-mesh/plait/transport/identity"
)

// Options make a [Service].
type Options[T any] struct {
	Channels gossip.Options
	Services *actor.Group
	// Dirs has where the documents are stored, and then where they may once have been.
	Dirs []string
	// Enforce gets each document once. It must not wait for long, nor call the service.
	Enforce func(*Document[T])
	// Saved, unless nil, is told after each try to write.
	Saved func()
	// HandOver, unless nil, says how long a new document is offered before it is in force.
	HandOver func(*Document[T]) time.Duration
}

// Service is safe for concurrent use.
type Service[T any] struct {
	kind    *Kind[T]
	options Options[T]
	path    string
	channel *gossip.Channel // nil unless the kind has one
	actor   *actor.Actor[*spreadActor[T]]
	store   *actor.Actor[storeActor[T]]

	// saving orders the writes. mu is free during one, so that a slow disk does not
	// keep a document from being offered while its hand-over runs out.
	saving sync.Mutex
	// enforcing keeps Settle from returning while the actor is still in Enforce.
	enforcing sync.Mutex

	mu        sync.Mutex
	set       Set[T]
	trust     *identity.Trust // what set was verified with
	inForceAt time.Duration
	unsaved   bool
	failure   error // of the last write
	refusal   error // of a document for which there was no room
}

// Open puts the stored documents in force, and starts to spread them. It fails if any
// is damaged, since the node would let in what that one keeps out.
func Open[T any](kind *Kind[T], options Options[T]) (*Service[T], error) {
	s := &Service[T]{kind: kind, options: options, path: filepath.Join(options.Dirs[0], kind.FileName())}
	s.trust = s.trusted()
	var err error
	if s.set, s.unsaved, err = kind.open(options.Dirs, s.trust); err != nil {
		return nil, err
	}
	s.enforce()
	_ = s.save() // the actor tries again, and Failure tells
	s.actor = actor.New(options.Services, actor.Spec[*spreadActor[T]]{
		Name: kind.Name, Kind: "service", New: func() *spreadActor[T] { return &spreadActor[T]{Service: s} },
	})
	s.store = actor.New(options.Services, actor.Spec[storeActor[T]]{
		Name: kind.Name + "-file", Kind: "service", Patience: slowDisk, New: func() storeActor[T] { return storeActor[T]{s} },
	})
	if kind.OnChannel {
		s.channel = gossip.New(options.Channels, kind.Name, s.actor.Wake)
	}
	options.Channels.Topics.Changed.Subscribe(s.actor.Wake)
	options.Channels.Verifier.Changed.Subscribe(s.actor.Wake)
	s.store.Start()
	s.actor.Start()
	return s, nil
}

// Close stops the actors.
func (s *Service[T]) Close() {
	s.actor.Stop()
	s.store.Stop()
	if s.channel != nil {
		s.channel.Close()
	}
}

func (s *Service[T]) trusted() *identity.Trust {
	return s.options.Channels.Verifier.Credentials().Trust
}

// Take checks a document, and keeps it if it tells anything new. The actors do the rest.
func (s *Service[T]) Take(data []byte) (*Document[T], error) {
	d, err := s.kind.Parse(s.trusted(), data)
	if err != nil {
		return nil, err
	}
	var handOver time.Duration
	if s.options.HandOver != nil {
		handOver = s.options.HandOver(d)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.followTrust()
	added, err := s.set.Add(d)
	if added || err != nil {
		s.refusal = err
	}
	if !added {
		return d, err
	}
	s.unsaved = true
	if now := clock.Now(); now >= s.inForceAt {
		s.inForceAt = now + handOver
	}
	s.store.Wake()
	s.actor.Wake()
	return d, nil
}

// Settle returns when all that was taken is in force, and stored or else why not.
func (s *Service[T]) Settle() error {
	err := s.save()
	if err != nil {
		s.store.Wake() // to try again
	}
	for wait := s.enforce(); wait != actor.Never; wait = s.enforce() {
		time.Sleep(wait)
	}
	return err
}

// Current returns a copy of what the node holds.
func (s *Service[T]) Current() Set[T] {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.followTrust()
	return s.set.clone()
}

// Failure is nil unless the last write failed.
func (s *Service[T]) Failure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure
}

// Warnings tells if a document could not be kept.
func (s *Service[T]) Warnings() (warnings []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, err := range []error{s.failure, s.refusal} {
		if err != nil {
			warnings = append(warnings, err.Error())
		}
	}
	return warnings
}

// followTrust checks the set again if the trusted CAs have changed. It needs mu.
func (s *Service[T]) followTrust() {
	if trust := s.trusted(); trust != s.trust {
		s.trust = trust
		if err := s.set.verify(trust); err != nil {
			s.options.Channels.Log.Error("a stored document is of no use; load it again", "file", s.path, "error", err)
		}
	}
}

// enforce puts the documents in force, or returns how long they must wait.
func (s *Service[T]) enforce() (wait time.Duration) {
	s.enforcing.Lock()
	defer s.enforcing.Unlock()
	var fresh []*Document[T]
	s.mu.Lock()
	s.followTrust()
	wait = s.inForceAt - clock.Now()
	for i := range s.set.entries {
		if e := &s.set.entries[i]; wait <= 0 && e.document != nil && !e.inForce {
			fresh, e.inForce = append(fresh, e.document), true
		}
	}
	s.mu.Unlock()
	if wait > 0 {
		return wait
	}
	for _, d := range fresh {
		s.options.Enforce(d)
	}
	return actor.Never
}

func (s *Service[T]) save() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	set, unsaved := s.set.clone(), s.unsaved
	s.unsaved = false
	s.mu.Unlock()
	if !unsaved {
		return nil
	}
	err := set.write(s.path)
	if s.options.Saved != nil {
		defer s.options.Saved()
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure = nil; err != nil {
		s.unsaved = true
		s.failure = fmt.Errorf("%s in force, but will not survive a restart: %w; make state_dir writable", s.kind.Subject, err)
	}
	return s.failure
}
