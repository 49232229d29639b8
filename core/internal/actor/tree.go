// Package actor runs typed actors in a supervised tree, on protoactor.
//
// Protoactor schedules each actor and carries failures to its parent. This
// package adds what it lacks: bounded mailboxes, restarts with capped and
// jittered backoff, logged stacks, a watchdog, and a Stop that waits.
//
// Actors are level-triggered. They publish snapshots and wake each other, and
// never wait on each other's mailboxes, so they cannot deadlock, and one that
// restarts finds all that it missed by looking again.
package actor

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	proto "github.com/asynkron/protoactor-go/actor"

	"github.com/plait-mesh/plait/core/status"
)

// Tree is one node's actors.
type Tree struct {
	// Root is the supervisor at the top.
	Root *Group

	system *proto.ActorSystem
	log    *slog.Logger

	mu      sync.Mutex
	members map[member]struct{}
}

// member is an actor or a group, whatever its type.
type member interface {
	Status() status.Actor
}

// Sabotage makes the actors at a path panic, and reports whether there was one.
// It is for tests of recovery.
func (t *Tree) Sabotage(path string) (found bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for m := range t.members {
		if victim, ok := m.(interface{ sabotage() bool }); ok && m.Status().Path == path {
			found = victim.sabotage() || found
		}
	}
	return found
}

// NewTree starts a tree with only its root.
func NewTree(name string, log *slog.Logger) *Tree {
	t := &Tree{log: log, members: map[member]struct{}{}}
	// Protoactor would log failures without their stacks; Actor logs them itself.
	// With no log to throttle, the throttle's goroutine need not outlive a node.
	t.system = proto.NewActorSystem(
		proto.WithLoggerFactory(func(*proto.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }),
		proto.WithDeadLetterThrottleInterval(time.Nanosecond),
	)
	// Its registry has 1,024 buckets, sized for millions of actors, and picks one by
	// int(hash) % len, which is negative where an int has 32 bits. With one bucket that
	// is always zero, and 3 MB are freed.
	registry := t.system.ProcessRegistry.LocalPIDs
	registry.LocalPIDs = slices.Clone(registry.LocalPIDs[:1])
	t.Root = &Group{tree: t, path: name, done: make(chan struct{})}
	t.Root.pid = t.system.Root.Spawn(t.Root.props())
	t.add(t.Root)
	return t
}

func (t *Tree) add(m member) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.members[m] = struct{}{}
}

func (t *Tree) remove(m member) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.members, m)
}

// Actors lists the tree by path.
func (t *Tree) Actors() []status.Actor {
	t.mu.Lock()
	defer t.mu.Unlock()
	list := make([]status.Actor, 0, len(t.members))
	for m := range t.members {
		list = append(list, m.Status())
	}
	slices.SortFunc(list, func(a, b status.Actor) int { return cmp.Compare(a.Path, b.Path) })
	return list
}

// Group is a supervisor: it restarts each failed child alone.
type Group struct {
	tree *Tree
	path string
	pid  *proto.PID
	done chan struct{}
	stop sync.Once

	// Of its tasks.
	failures atomic.Int64
	cause    atomic.Pointer[string]
}

// spawn asks a group for a child. Protoactor gives each a new id, so no child
// gets the messages of an earlier one with its name.
type spawn struct {
	props *proto.Props
	reply chan<- *proto.PID
}

func (g *Group) props() *proto.Props {
	return proto.PropsFromFunc(func(ctx proto.Context) {
		switch message := ctx.Message().(type) {
		case spawn:
			message.reply <- ctx.Spawn(message.props)
		case *proto.Stopped:
			g.tree.remove(g)
			close(g.done)
		}
	}, proto.WithSupervisor(restartAlone{}))
}

func (g *Group) spawn(props *proto.Props) *proto.PID {
	reply := make(chan *proto.PID, 1)
	g.tree.system.Root.Send(g.pid, spawn{props, reply})
	select {
	case pid := <-reply:
		return pid
	case <-g.done:
		panic(fmt.Sprintf("actor: spawn in %s, which has stopped", g.path))
	}
}

// Group starts a supervisor below this one.
func (g *Group) Group(name string) *Group {
	child := &Group{tree: g.tree, path: g.path + "/" + name, done: make(chan struct{})}
	g.tree.add(child)
	child.pid = g.spawn(child.props())
	return child
}

// Status describes the group.
func (g *Group) Status() status.Actor {
	row := status.Actor{Path: g.path, Kind: "supervisor", Running: true, Restarts: int(g.failures.Load())}
	if cause := g.cause.Load(); cause != nil {
		row.Error = *cause
	}
	return row
}

// Done is closed once the group has stopped.
func (g *Group) Done() <-chan struct{} { return g.done }

// Stop ends the group and all below it, and waits for those that are not stuck.
func (g *Group) Stop() {
	g.stop.Do(func() { g.tree.system.Root.Stop(g.pid) })
	g.tree.mu.Lock()
	members := slices.Collect(maps.Keys(g.tree.members))
	g.tree.mu.Unlock()
	all := true
	for _, m := range members {
		if a, ok := m.(interface{ awaitEnd() bool }); ok && strings.HasPrefix(m.Status().Path, g.path+"/") {
			all = a.awaitEnd() && all
		}
	}
	if all {
		<-g.done
	}
}

// failure is what a failed Actor panics with: its way to ask for a restart.
type failure func(restart func())

type restartAlone struct{}

func (restartAlone) HandleFailure(_ *proto.ActorSystem, parent proto.Supervisor, child *proto.PID, _ *proto.RestartStatistics, reason, _ any) {
	schedule, ok := reason.(failure)
	if !ok {
		parent.StopChildren(child)
		return
	}
	schedule(func() { parent.RestartChildren(child) })
}
