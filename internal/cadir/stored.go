package cadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"github.com/plait-mesh/plait/internal/textfile"
)

// The JSON files beside the register share a version and a limit.
const (
	storedVersion = 1
	maxStored     = 32 << 20
)

type envelope[T any] struct {
	Version int `json:"version"`
	Content *T  `json:"content"`
}

// load returns the zero value if there is no such file.
func load[T any](path string) (content T, err error) {
	data, err := textfile.Read(path, maxStored)
	if errors.Is(err, fs.ErrNotExist) {
		return content, nil
	} else if err != nil {
		return content, err
	}
	if content, err = decodeStored[T](data); err != nil {
		return content, fmt.Errorf("read %s: %w", path, err)
	}
	return content, nil
}

func decodeStored[T any](data []byte) (none T, err error) {
	var stored envelope[T]
	switch err := json.Unmarshal([]byte(textfile.Decode(data)), &stored); {
	case stored.Version > storedVersion:
		return none, fmt.Errorf("it has format %d, and this version reads %d; upgrade Plait", stored.Version, storedVersion)
	case err != nil:
		return none, fmt.Errorf("it is damaged (%w); restore it from a backup", err)
	case stored.Version != storedVersion || stored.Content == nil:
		return none, errors.New("it is damaged (it lacks its version or its content); restore it from a backup")
	}
	return *stored.Content, nil
}

func store[T any](path string, content T) error {
	data, err := json.MarshalIndent(envelope[T]{storedVersion, &content}, "", "  ")
	if err != nil {
		return err
	}
	if len(data) >= maxStored {
		return fmt.Errorf("%s is full: it may take %d MiB", path, maxStored>>20)
	}
	return write(path, append(data, '\n'))
}
