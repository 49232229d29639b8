// Package watch reloads a node when the files behind its config have changed.
//
// It watches folders rather than files, and judges by what each path leads to
// now, so a rename over a file and a swap of symbolic links are changes like any
// other. It waits until the files are at rest.
package watch

import (
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/plait-mesh/plait/core/internal/lane"
	"github.com/plait-mesh/plait/core/internal/supervise"
)

const (
	rest = 400 * time.Millisecond
	// poll finds what no event tells, such as a change on a network file system.
	poll = 2 * time.Second
)

// Watcher is the actor.
type Watcher struct {
	paths  func() []string
	reload func()
	log    *slog.Logger
	actor  *supervise.Actor[*watching]
	// applied is the files as the last reload found them. It outlives the actor's restarts.
	applied state
}

// Start watches whatever paths returns. A folder stands for its *.hcl files.
func Start(group *supervise.Group, paths func() []string, reload func(), log *slog.Logger) *Watcher {
	w := &Watcher{paths: paths, reload: reload, log: log, applied: look(paths())}
	w.actor = supervise.New(group, supervise.Spec[*watching]{Name: "watcher", Kind: "service", New: w.watch})
	w.actor.Start()
	return w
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
			if file := filepath.Join(path, entry.Name()); filepath.Ext(file) == ".hcl" && entry.Name()[0] != '.' {
				s[file], _ = os.Stat(file)
			}
		}
	}
	return s
}

func (s state) equal(other state) bool {
	return maps.EqualFunc(s, other, func(a, b os.FileInfo) bool {
		if a == nil || b == nil {
			return a == nil && b == nil
		}
		return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
	})
}

type watching struct {
	*Watcher
	events    *fsnotify.Watcher // nil if the system has none to spare
	done      chan struct{}
	seen      state
	restingAt time.Duration
}

func (w *Watcher) watch() *watching {
	g := &watching{Watcher: w, seen: w.applied, done: make(chan struct{})}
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

func (g *watching) Stop() {
	if g.events != nil {
		_ = g.events.Close()
		<-g.done
	}
}

func (g *watching) Step() time.Duration {
	now, current := lane.Now(), look(g.paths())
	g.follow(current)
	if !current.equal(g.seen) {
		g.seen, g.restingAt = current, now+rest
	}
	if current.equal(g.applied) {
		return poll
	}
	if now < g.restingAt {
		return g.restingAt - now
	}
	for path, info := range current {
		// An empty file is a valid config, but seldom a wanted one.
		if before := g.applied[path]; info != nil && info.Size() == 0 && before != nil && before.Size() > 0 {
			g.log.Warn("a file is empty, so the watcher waits; run \"plait reload\" if that is meant", "file", path)
			return poll
		}
		if info != nil && info.Mode().IsRegular() && beingWritten(path) {
			return rest
		}
	}
	g.applied = current
	g.reload()
	return 0 // the new config may name other files
}

// follow watches the folders of the files, and of what they link to.
func (g *watching) follow(current state) {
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
