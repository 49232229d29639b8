package netif

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// saveEvery paces the file for members that come and go. Subnets are saved at once.
	saveEvery = 30 * time.Second
	// pruneEvery is how often expiry is looked for. A revocation counts at once.
	pruneEvery = time.Hour
)

// memory is what the device's actor keeps across its own restarts, and in a file
// across the node's. Only warnings is for other goroutines.
type memory struct {
	dir      string
	known    known
	underlay recent

	list       []*identity.Certificate // known, sorted
	directory  *directory.Directory    // that was learnt last
	generation uint64                  // the verifier's, at the last prune
	pruneAt    time.Duration

	saved    mesh // as far as the file has it
	saveAt   time.Duration
	readOnly bool

	readFailure  string
	writeFailure atomic.Pointer[string]
}

// recall also returns the interface that the node last had.
func recall(dir string, now time.Duration) (m *memory, device string) {
	content, err := readFile(dir)
	m = &memory{dir: dir, known: content.known(), underlay: recent{}, readOnly: errors.Is(err, errLaterFile)}
	m.underlay.with(content.Neighbours, now)
	if err != nil {
		m.readFailure = fmt.Sprintf("%s: %v; until their routers are seen, subnets take the machine's own routes", filepath.Join(dir, fileName), err)
	}
	return m, content.Interface
}

func (m *memory) members(d *directory.Directory, verifier *trust.Verifier, wall time.Time, now time.Duration) []*identity.Certificate {
	// A directory may still have a member that was just revoked, so news of either kind means a check.
	changed := d != m.directory && m.known.learn(d)
	if generation := verifier.Generation(); changed || generation != m.generation || now >= m.pruneAt {
		m.known.prune(verifier.Check, wall)
		m.list, m.generation, m.pruneAt = m.known.sorted(), generation, now+pruneEvery
	}
	m.directory = d
	return m.list
}

// save writes the file if it is due.
func (m *memory) save(device string, latest mesh, now time.Duration) {
	urgent := !slices.Equal(subnetsOf(latest.members), subnetsOf(m.saved.members)) || !slices.Equal(latest.underlay, m.saved.underlay)
	if now >= m.saveAt || urgent && m.writeFailure.Load() == nil {
		if m.flush(device, latest) {
			m.saveAt = now + saveEvery
		}
	}
}

// flush reports whether the file was behind.
func (m *memory) flush(device string, latest mesh) bool {
	if m.readOnly || m.saved.self != nil && slices.Equal(latest.members, m.saved.members) && slices.Equal(latest.underlay, m.saved.underlay) {
		return false
	}
	content := file{Interface: device, Neighbours: latest.underlay}
	for _, c := range latest.members {
		content.Members = append(content.Members, c.Raw)
	}
	if err := content.write(m.dir); err != nil {
		m.writeFailure.Store(new(fmt.Sprintf("%v; after a restart, subnets will take the machine's own routes until their routers are seen", err)))
	} else {
		m.saved = latest
		m.writeFailure.Store(nil)
	}
	return true
}

func (m *memory) warnings() (warnings []string) {
	if m.readFailure != "" {
		warnings = append(warnings, m.readFailure)
	}
	if failure := m.writeFailure.Load(); failure != nil {
		warnings = append(warnings, *failure)
	}
	return warnings
}
