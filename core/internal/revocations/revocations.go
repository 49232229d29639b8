// Package revocations spreads the CAs' revocation lists, and keeps them on disk.
package revocations

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/board"
	"github.com/plait-mesh/plait/core/internal/supervise"
	"github.com/plait-mesh/plait/core/internal/wire"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/atomicfile"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	fileName    = "revocations.json"
	fileVersion = 1
	maxFileSize = 4 << 20
	maxLists    = 16 // taken from one record
	retrySave   = 10 * time.Second
)

// stored is the content of the file.
type stored struct {
	Version int `json:"version"`
	// Lists are X.509 CRLs in DER.
	Lists [][]byte `json:"lists"`
}

// Service is safe for concurrent use.
type Service struct {
	options board.Options
	path    string
	board   *board.Board
	actor   *supervise.Actor[*spreading]

	mu    sync.Mutex
	saved [][]byte
	// foreign are stored lists of CAs that are not trusted now, and may be again.
	foreign [][]byte
	failure error
}

// New reads the stored lists into the keeper, and starts to spread them.
func New(group *supervise.Group, options board.Options, stateDir string) (*Service, error) {
	s := &Service{options: options, path: filepath.Join(stateDir, fileName)}
	lists, err := read(s.path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; restore the file, or delete it and run \"plait revocations load\" again", s.path, err)
	}
	s.saved, s.foreign = lists, lists
	s.adoptStored()
	s.actor = supervise.New(group, supervise.Spec[*spreading]{Name: "revocations", Kind: "service", New: s.spread})
	s.board = board.New(options, "revocations", s.actor.Wake)
	options.Links.Changed.Subscribe(s.actor.Wake)
	options.Keeper.Changed.Subscribe(s.actor.Wake)
	s.actor.Start()
	return s, nil
}

func read(path string) ([][]byte, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err == nil && info.Size() > maxFileSize:
		return nil, fmt.Errorf("it is larger than %d MiB", maxFileSize>>20)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var content stored
	if err := json.Unmarshal(data, &content); err != nil {
		return nil, fmt.Errorf("it is damaged: %w", err)
	}
	if content.Version != fileVersion {
		return nil, fmt.Errorf("it has version %d, and this Plait reads version %d", content.Version, fileVersion)
	}
	return content.Lists, nil
}

// Close stops the actors.
func (s *Service) Close() {
	s.actor.Stop()
	s.board.Close()
}

// Load takes a list from the operator, and has stored it when it returns.
func (s *Service) Load(data []byte) (*identity.Revocations, error) {
	keeper := s.options.Keeper
	list, err := keeper.Credentials().Trust.ParseRevocations(data)
	if err != nil {
		return nil, err
	}
	keeper.Revoke(list)
	for _, held := range keeper.Lists() {
		if held.Issuer == list.Issuer && held.Number > list.Number {
			return nil, fmt.Errorf("this is list %d, and the node has the later list %d; a revocation cannot be taken back", list.Number, held.Number)
		}
	}
	return list, s.save()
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

// adoptStored puts in force the stored lists whose CAs are trusted by now.
func (s *Service) adoptStored() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.foreign = slices.DeleteFunc(slices.Clone(s.foreign), func(der []byte) bool { return s.adopt(der) != nil })
}

// adopt returns nil for a list that no trusted CA signed.
func (s *Service) adopt(der []byte) *identity.Revocations {
	list, err := s.options.Keeper.Credentials().Trust.ParseRevocations(der)
	if err != nil {
		return nil
	}
	if s.options.Keeper.Revoke(list) {
		s.options.Log.Info("revocation list in force", "number", list.Number, "nodes", list.Len())
	}
	return list
}

func (s *Service) save() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	lists := slices.Clone(s.foreign)
	for _, list := range s.options.Keeper.Lists() {
		lists = append(lists, list.Raw)
	}
	if slices.EqualFunc(lists, s.saved, bytes.Equal) {
		return nil
	}
	data, err := json.MarshalIndent(stored{Version: fileVersion, Lists: lists}, "", "  ")
	if err == nil {
		err = atomicfile.Write(s.path, append(data, '\n'), 0o644)
	}
	if err != nil {
		s.failure = fmt.Errorf("revocations are in force, but will not survive a restart: %w; make state_dir writable", err)
		return s.failure
	}
	s.saved, s.failure = lists, nil
	return nil
}

// spreading is the service's actor.
type spreading struct {
	*Service
	trust *identity.Trust
	// heard has, for each member, the number of each CA's list in its record.
	heard     map[routing.NodeID]map[string]uint64
	published bool
}

func (s *Service) spread() *spreading { return &spreading{Service: s} }

func (s *spreading) Step() time.Duration {
	if trust := s.options.Keeper.Credentials().Trust; trust != s.trust {
		s.trust, s.heard = trust, map[routing.NodeID]map[string]uint64{}
		s.adoptStored()
		s.board.Replay()
	}
	for _, change := range s.board.Changes() {
		delete(s.heard, change.Node)
		var record wire.Revocations
		if change.Gone || proto.Unmarshal(change.Data, &record) != nil {
			continue
		}
		numbers := map[string]uint64{}
		for _, der := range record.GetLists()[:min(len(record.GetLists()), maxLists)] {
			if list := s.adopt(der); list != nil {
				numbers[list.Issuer] = list.Number
			}
		}
		s.heard[change.Node] = numbers
	}
	s.publish()
	if s.save() != nil {
		return retrySave
	}
	return supervise.Never
}

// publish offers the lists that no member with a lower id offers, so that the
// network keeps about one copy of each in its records.
func (s *spreading) publish() {
	self := routing.NodeID(s.options.Keeper.Credentials().Certificate.ID)
	record, size := &wire.Revocations{}, 0
	for _, list := range s.options.Keeper.Lists() {
		if !s.offeredByOthers(list, self) && size+len(list.Raw) <= identity.MaxRevocations {
			record.Lists, size = append(record.Lists, list.Raw), size+len(list.Raw)
		}
	}
	if s.published = s.published || size > 0; s.published {
		s.board.Publish(wire.Marshal(record))
	}
}

// offeredByOthers is met by any member until this node has published, since a
// list that it has just heard needs no second copy.
func (s *spreading) offeredByOthers(list *identity.Revocations, self routing.NodeID) bool {
	for node, numbers := range s.heard {
		if numbers[list.Issuer] == list.Number && (node < self || !s.published) {
			return true
		}
	}
	return false
}
