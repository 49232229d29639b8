// Package archive keeps the latest certificate of every member that a node has
// known, also of those that are long gone. It gives revoked nodes their names,
// lets a CA that was restored from a backup learn what it has issued since, and
// tells the device which addresses to keep off the underlay.
// Nothing is admitted or refused by it, so a node runs on without its file.
package archive

import (
	"cmp"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// maxBytes of DER is room for some 30,000 members.
	maxBytes = 12 << 20
	// saveAfter lets members that come together share a write. A router does not wait:
	// after a kill, its subnet would be open to the machine's own routes.
	saveAfter = 2 * time.Second
	retrySave = time.Minute
	// slowDisk is how long a write may take before the node counts as unhealthy.
	slowDisk = time.Minute
)

// key tells apart two nodes to which a restored CA has given one id.
type key struct {
	issuer string
	id     uint32
	name   string
}

// Archive is safe for concurrent use.
type Archive struct {
	path    string
	log     *slog.Logger
	members func() *directory.Directory
	actor   *actor.Actor[*Archive]

	// Only the actor touches these.
	saveAt  time.Duration // zero while no write is due
	failing bool

	mu           sync.Mutex
	certificates map[key]*identity.Certificate
	taken        *directory.Directory
	size         int
	unsaved      bool
	newRouter    bool // among the unsaved
}

// New stores the archive in the first of dirs, and takes in those that it once
// stored in the others. changed fires when members has a new directory.
func New(group *actor.Group, dirs []string, members func() *directory.Directory, changed *actor.Signal, log *slog.Logger) *Archive {
	a := &Archive{path: filepath.Join(dirs[0], fileName), log: log, members: members, certificates: map[key]*identity.Certificate{}}
	for i, dir := range dirs {
		path := filepath.Join(dir, fileName)
		stored, err := read(path)
		if err != nil {
			log.Warn("the certificates of past members are lost", "file", path, "error", err)
		}
		a.add(stored...)
		a.unsaved = a.unsaved && i > 0
	}
	a.save()
	a.actor = actor.New(group, actor.Spec[*Archive]{Name: "archive", Kind: "service", Patience: slowDisk, New: func() *Archive { return a }})
	changed.Subscribe(a.actor.Wake)
	a.actor.Start()
	return a
}

// Close stores what is new, and stops the actor.
func (a *Archive) Close() { a.actor.Stop() }

// Stop is the actor's last step.
func (a *Archive) Stop() { a.save() }

// Step takes in the members, and writes the file when that is due.
func (a *Archive) Step() time.Duration {
	now := clock.Now()
	unsaved, newRouter := a.takeMembers()
	if unsaved && a.saveAt == 0 {
		a.saveAt = now + saveAfter
	}
	if a.saveAt != 0 && now >= a.saveAt || newRouter {
		if a.saveAt = 0; !a.save() {
			a.saveAt = now + retrySave
		}
	}
	if a.saveAt == 0 {
		return actor.Never
	}
	return a.saveAt - now
}

// Certificates returns them all, in order of id. A caller that relies on one must verify it.
func (a *Archive) Certificates() []*identity.Certificate {
	a.takeMembers()
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.sorted()
}

// sorted needs mu.
func (a *Archive) sorted() []*identity.Certificate {
	return slices.SortedFunc(maps.Values(a.certificates), func(x, y *identity.Certificate) int {
		return cmp.Or(cmp.Compare(x.ID, y.ID), x.NotBefore.Compare(y.NotBefore), cmp.Compare(x.Name, y.Name))
	})
}

func (a *Archive) takeMembers() (unsaved, newRouter bool) {
	members := a.members()
	a.mu.Lock()
	defer a.mu.Unlock()
	if !members.SameMembers(a.taken) {
		for _, m := range members.All {
			a.add(m.Certificate)
		}
	}
	a.taken = members
	return a.unsaved, a.newRouter
}

// add needs mu. Past the limit, the certificates that expire first make room.
func (a *Archive) add(certificates ...*identity.Certificate) {
	for _, c := range certificates {
		old := a.certificates[keyOf(c)]
		if old != nil && !c.NotBefore.After(old.NotBefore) {
			continue
		}
		if old != nil {
			a.size -= len(old.Raw)
		}
		a.certificates[keyOf(c)], a.size, a.unsaved = c, a.size+len(c.Raw), true
		a.newRouter = a.newRouter || len(c.Subnets) > 0
		for a.size > maxBytes {
			first := slices.MinFunc(slices.Collect(maps.Values(a.certificates)), func(x, y *identity.Certificate) int { return x.NotAfter.Compare(y.NotAfter) })
			delete(a.certificates, keyOf(first))
			a.size -= len(first.Raw)
		}
	}
}

func keyOf(c *identity.Certificate) key { return key{c.Issuer, c.ID, c.Name} }

func (a *Archive) save() (saved bool) {
	a.mu.Lock()
	unsaved, certificates := a.unsaved, a.sorted()
	a.unsaved, a.newRouter = false, false
	a.mu.Unlock()
	if !unsaved {
		return true
	}
	err := write(a.path, certificates)
	if err != nil && !a.failing {
		a.log.Warn("the members' certificates cannot be stored; make state_dir writable", "error", err)
	}
	a.failing = err != nil
	a.mu.Lock()
	defer a.mu.Unlock()
	a.unsaved = a.unsaved || a.failing
	return !a.failing
}
