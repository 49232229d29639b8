package actor

import (
	"context"
	"fmt"
	"runtime/debug"
	"sync"
)

// Protect runs work that must block, and so cannot be an actor's step. A panic is
// logged with its stack, counts as a failure in the group, and becomes the error.
func (g *Group) Protect(name string, work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = g.Panicked(name, fmt.Sprint(cause))
		}
	}()
	return work()
}

// Panicked records a panic that the caller has just recovered from.
func (g *Group) Panicked(name, cause string) error {
	g.tree.log.Error("task failed", "actor", g.path, "task", name, "cause", cause, "stack", string(debug.Stack()))
	err := fmt.Errorf("%s failed: %s", name, cause)
	g.failures.Add(1)
	g.cause.Store(new(err.Error()))
	return err
}

// Tasks are goroutines that work for a group's actors, each under
// [Group.Protect]. They are safe for concurrent use.
type Tasks struct {
	group  *Group
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.Mutex // orders Go and Cancel
	running sync.WaitGroup
}

// Tasks returns an empty set.
func (g *Group) Tasks() *Tasks {
	t := &Tasks{group: g}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	return t
}

// Context ends with Cancel.
func (t *Tasks) Context() context.Context { return t.ctx }

// Go starts a task, and reports true, unless Cancel has been called.
func (t *Tasks) Go(name string, task func()) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return false
	}
	t.running.Go(func() {
		_ = t.group.Protect(name, func() error { task(); return nil }) // which has logged it
	})
	return true
}

// Cancel ends the context, and lets no more tasks start.
func (t *Tasks) Cancel() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cancel()
}

// Wait returns when all tasks have. It follows Cancel.
func (t *Tasks) Wait() { t.running.Wait() }
