package netif

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/internal/textfile"
	"github.com/plait-mesh/plait/transport/atomicfile"
)

const (
	fileName    = "routes.json"
	fileVersion = 1
	maxFileSize = 1 << 20
	retrySave   = 30 * time.Second
)

// file is what a node in TUN mode stores.
type file struct {
	Version int `json:"version"`
	// Interface names whatever a kill may have left in the kernel.
	Interface string `json:"interface"`
	// Neighbours are the underlay addresses that are left out of members' subnets.
	Neighbours []netip.Addr `json:"neighbours"`
}

var errLaterFile = errors.New("a later release of Plait wrote it")

func readFile(path string) (file, error) {
	data, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return file{}, err
	}
	return decodeFile(data)
}

func decodeFile(data []byte) (content file, err error) {
	switch err := json.Unmarshal(data, &content); {
	case content.Version > fileVersion:
		return file{}, errLaterFile
	case err != nil:
		return file{}, fmt.Errorf("it is damaged: %w", err)
	case content.Version != fileVersion:
		return file{}, errors.New("it is damaged: it has no version")
	}
	return content, nil
}

// memory is what the device's actor keeps across its own restarts, and in a file
// across the node's. Only warning is for other goroutines.
type memory struct {
	path     string
	underlay recent
	saved    file
	saveAt   time.Duration // after a failure
	warning  atomic.Pointer[string]
}

// recall reads the file from the first of dirs that has one, and will store it in
// the very first. It also returns the interface that the node last had.
func recall(dirs []string, now time.Duration) (m *memory, device string) {
	m = &memory{path: filepath.Join(dirs[0], fileName), underlay: recent{}}
	for _, dir := range dirs {
		path := filepath.Join(dir, fileName)
		content, err := readFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			m.warning.Store(new(fmt.Sprintf("%s is ignored: %v", path, err)))
		}
		if errors.Is(err, errLaterFile) && path == m.path {
			m.saveAt = actor.Never
		}
		m.underlay.with(content.Neighbours, now)
		return m, content.Interface
	}
	return m, ""
}

// save writes the file if it is behind.
func (m *memory) save(device string, neighbours []netip.Addr, now time.Duration) {
	if now < m.saveAt || device == m.saved.Interface && slices.Equal(neighbours, m.saved.Neighbours) {
		return
	}
	content := file{Version: fileVersion, Interface: device, Neighbours: neighbours}
	data, err := json.MarshalIndent(content, "", "  ")
	if err == nil {
		err = atomicfile.Write(m.path, append(data, '\n'), 0o644)
	}
	if err != nil {
		m.saveAt = now + retrySave
		m.warning.Store(new(fmt.Sprintf("%v; make state_dir writable, or a restart will forget which neighbours dial from inside a subnet", err)))
		return
	}
	if m.saved = content; m.saveAt != 0 {
		m.saveAt = 0
		m.warning.Store(nil)
	}
}

func (m *memory) warnings() []string {
	if warning := m.warning.Load(); warning != nil {
		return []string{*warning}
	}
	return nil
}
