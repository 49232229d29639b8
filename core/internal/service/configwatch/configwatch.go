// Package configwatch reloads a node when the files behind its config have changed.
//
// It watches folders rather than files, and judges by what each path leads to
// now, so a rename over a file and a swap of symbolic links are changes like any
// other. It waits until the files are at rest.
package configwatch

import (
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
)

const (
	rest = 400 * time.Millisecond
	// poll finds what no event tells, such as a change on a network file system.
	poll = 2 * time.Second
)

// Watcher is the actor.
type Watcher struct {
	paths  func() []string
	reload func(unchanged func() bool)
	log    *slog.Logger
	actor  *actor.Actor[*watcher]
	// tried is the files as the watcher's last reload found them. It outlives the
	// actor's restarts.
	tried state
	// loaded is the files of the running config, whoever loaded it.
	loaded atomic.Pointer[state]
}

// New takes a first look at whatever paths returns. A folder stands for its *.hcl
// files. Before reload applies what it has read, it must ask unchanged, and give
// up on a no. It is then called again.
func New(paths func() []string, reload func(unchanged func() bool), log *slog.Logger) *Watcher {
	w := &Watcher{paths: paths, reload: reload, log: log, tried: look(paths())}
	w.Loaded()
	return w
}

// Start watches for changes since New.
func (w *Watcher) Start(group *actor.Group) {
	w.actor = actor.New(group, actor.Spec[*watcher]{Name: "watcher", Kind: "service", New: w.watch})
	w.actor.Start()
}

// Loaded says that the files as they are now make the running config.
func (w *Watcher) Loaded() {
	loaded := look(w.paths())
	w.loaded.Store(&loaded)
}

// Close stops the actor.
func (w *Watcher) Close() { w.actor.Stop() }

// state has what each path leads to, or nil where it leads nowhere.
type state map[string]os.FileInfo

func look(paths []string) state {
	s := state{}
	for _, path := range paths {
		info, _ := os.Stat(path)
		if info == nil || !info.IsDir() {
			s[path] = info
			continue
		}
		entries, _ := os.ReadDir(path)
		for _, entry := range entries {
			if name := entry.Name(); strings.EqualFold(filepath.Ext(name), ".hcl") && !strings.ContainsAny(name[:1], ".#~") {
				file := filepath.Join(path, name)
				s[file], _ = os.Stat(file)
			}
		}
	}
	return s
}

func (s state) equal(other state) bool { return maps.EqualFunc(s, other, same) }

func same(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == nil && b == nil
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
}

type watcher struct {
	*Watcher
	events    *fsnotify.Watcher // nil if the system has none to spare
	done      chan struct{}
	seen      state
	restingAt time.Duration
	warned    bool // of an empty file in seen
}

func (w *Watcher) watch() *watcher {
	g := &watcher{Watcher: w, seen: w.tried, done: make(chan struct{})}
	events, err := fsnotify.NewWatcher()
	if err != nil {
		w.log.Warn("no file events, so changes are found by polling", "error", err)
		return g
	}
	g.events = events
	go func() {
		defer close(g.done)
		for open := true; open; w.actor.Wake() {
			select {
			case _, open = <-events.Events:
			case _, open = <-events.Errors:
			}
		}
	}()
	return g
}

func (g *watcher) Stop() {
	if g.events != nil {
		_ = g.events.Close()
		<-g.done
	}
}

func (g *watcher) Step() time.Duration {
	paths := g.paths()
	now, current := clock.Now(), look(paths)
	g.follow(current)
	if !current.equal(g.seen) {
		g.seen, g.restingAt, g.warned = current, now+rest, false
	}
	if current.equal(g.tried) {
		return poll
	}
	if now < g.restingAt {
		return g.restingAt - now
	}
	loaded := *g.loaded.Load()
	for path, info := range current {
		if info == nil || !info.Mode().IsRegular() || same(info, loaded[path]) {
			continue
		}
		if beingWritten(path) {
			return rest
		}
		// An empty file is a valid config, but seldom a wanted one.
		if before := loaded[path]; info.Size() == 0 && before != nil && before.Size() > 0 {
			if !g.warned {
				g.log.Warn("a file is empty, so the watcher waits; run \"plait reload\" if that is meant", "file", path)
			}
			g.warned = true
			return poll
		}
	}
	g.tried = current
	g.reload(func() bool {
		if !look(paths).equal(current) {
			g.tried = nil
		}
		return g.tried != nil
	})
	return 0 // the new config may name other files
}

// follow watches the folders of the files, and of what they link to.
func (g *watcher) follow(current state) {
	if g.events == nil {
		return
	}
	folders := map[string]bool{}
	for path := range current {
		folders[filepath.Dir(path)] = true
		if target, err := filepath.EvalSymlinks(path); err == nil {
			folders[filepath.Dir(target)] = true
		}
	}
	// Polling covers a folder that cannot be watched.
	for _, folder := range g.events.WatchList() {
		if !folders[folder] {
			_ = g.events.Remove(folder)
		}
		delete(folders, folder)
	}
	for folder := range folders {
		_ = g.events.Add(folder)
	}
}
