package signed

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/plait-mesh/plait/internal/textfile"
	"github.com/plait-mesh/plait/transport/atomicfile"
	"github.com/plait-mesh/plait/transport/identity"
)

// A file is {"version": 1, ListKey: [{"ca": FINGERPRINT, RawKey: BASE64}]}.
const (
	fileVersion = 1
	// MaxFile has room for MaxDocuments of the largest.
	MaxFile = 8 << 20
)

type object = map[string]json.RawMessage

// FileName is that of the kind's file in state_dir.
func (k *Kind[T]) FileName() string { return k.Name + ".json" }

// open returns the documents in all of these folders, and whether the first lacks any.
func (k *Kind[T]) open(dirs []string, trust *identity.Trust) (all Set[T], unsaved bool, err error) {
	all = k.NewSet()
	for i, dir := range dirs {
		path := filepath.Join(dir, k.FileName())
		stored, err := k.read(path, trust)
		if err != nil {
			return k.NewSet(), false, fmt.Errorf("%s: %w; %s", path, err, k.Mend)
		}
		for _, e := range slices.Backward(stored.entries) {
			added, err := all.add(e)
			if err != nil {
				return k.NewSet(), false, fmt.Errorf("%s: %w", path, err)
			}
			unsaved = unsaved || added && i > 0
		}
	}
	return all, unsaved, nil
}

// Stored returns what [Open] would find, or the error that it would give.
func (k *Kind[T]) Stored(dirs []string, trust *identity.Trust) (Set[T], error) {
	all, _, err := k.open(dirs, trust)
	return all, err
}

func (k *Kind[T]) read(path string, trust *identity.Trust) (none Set[T], err error) {
	data, err := textfile.Read(path, MaxFile)
	if errors.Is(err, fs.ErrNotExist) {
		return none, nil
	}
	if err != nil {
		return none, textfile.Cause(err)
	}
	return k.Decode(data, trust)
}

// Decode reads a file. It needs every key, or a damaged one would read as no document.
func (k *Kind[T]) Decode(data []byte, trust *identity.Trust) (Set[T], error) {
	var (
		content object
		version int
		listed  []object
	)
	err := errors.Join(json.Unmarshal(data, &content), json.Unmarshal(content["version"], &version), json.Unmarshal(content[k.ListKey], &listed))
	s := Set[T]{k, make([]entry[T], min(len(listed), MaxDocuments))}
	for i := range s.entries {
		if e := &s.entries[i]; err == nil {
			err = errors.Join(json.Unmarshal(listed[i]["ca"], &e.ca), json.Unmarshal(listed[i][k.RawKey], &e.raw))
		}
	}
	switch {
	case version > fileVersion:
		return k.NewSet(), fmt.Errorf("it has version %d, and this Plait reads version %d", version, fileVersion)
	case err != nil:
		return k.NewSet(), errors.New("it is damaged: it is not the JSON that a node writes")
	case version != fileVersion || len(listed) == 0 || len(listed) > MaxDocuments:
		return k.NewSet(), fmt.Errorf("it is damaged: it has version %d and %d %s", version, len(listed), k.ListKey)
	}
	return s, s.verify(trust)
}

// Encode gives the content of a file.
func (s Set[T]) Encode() []byte {
	data := fmt.Appendf(nil, "{\n  \"version\": %d,\n  %q: [", fileVersion, s.kind.ListKey)
	for i, e := range s.entries {
		if i > 0 {
			data = append(data, ',')
		}
		ca, _ := json.Marshal(e.ca) // neither can fail
		raw, _ := json.Marshal(e.raw)
		data = fmt.Appendf(data, "\n    {\n      \"ca\": %s,\n      %q: %s\n    }", ca, s.kind.RawKey, raw)
	}
	return append(data, "\n  ]\n}\n"...)
}

func (s Set[T]) write(path string) error {
	atomicfile.Tidy(path)
	return atomicfile.Write(path, s.Encode(), 0o644)
}
