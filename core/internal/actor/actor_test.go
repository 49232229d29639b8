package actor

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

type counter struct {
	messages, steps int
	alarm           time.Duration
	stops           *atomic.Int32
}

func (c *counter) Step() time.Duration { c.steps++; return c.alarm }
func (c *counter) Stop()               { c.stops.Add(1) }

type rig struct {
	*Tree
	t     *testing.T
	log   bytes.Buffer
	stops atomic.Int32
}

// inTree runs a test on virtual time, which also fails it if a goroutine is left.
func inTree(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		r.Tree = NewTree("node", slog.New(slog.NewTextHandler(&r.log, nil)))
		defer r.Root.Stop()
		test(r)
	})
}

func (r *rig) spawn(name string, alarm time.Duration) *Actor[*counter] {
	a := New(r.Root, Spec[*counter]{Name: name, Kind: "test", Mailbox: 4, New: func() *counter { return &counter{alarm: alarm, stops: &r.stops} }})
	a.Start()
	synctest.Wait()
	return a
}

func (r *rig) peek(a *Actor[*counter]) counter {
	r.t.Helper()
	synctest.Wait()
	c, err := Ask(r.t.Context(), a, func(c *counter) counter { return *c })
	if err != nil {
		r.t.Fatal(err)
	}
	return c
}

func TestFailedActorRestartsAloneWithFreshState(t *testing.T) {
	inTree(t, func(r *rig) {
		victim, bystander := r.spawn("victim", Never), r.spawn("bystander", Never)
		for _, a := range []*Actor[*counter]{victim, bystander} {
			a.Offer(func(c *counter) { c.messages++ })
		}
		victim.Offer(func(*counter) { panic("boom") })
		synctest.Wait()
		if s := victim.Status(); s.Running || s.Error != "boom" || r.stops.Load() != 1 {
			r.t.Errorf("after the panic: %+v, %d stops", s, r.stops.Load())
		}
		if _, err := Ask(r.t.Context(), victim, func(*counter) int { return 1 }); !errors.Is(err, ErrNotRunning) {
			r.t.Errorf("asking a failed actor: %v", err)
		}

		time.Sleep(firstBackoff)
		if r.peek(victim).messages != 0 || r.peek(bystander).messages != 1 || victim.Status().Restarts != 1 || bystander.Status().Restarts != 0 {
			r.t.Errorf("after the restart: %+v", r.Actors())
		}
		if log := r.log.String(); !strings.Contains(log, "cause=boom") || !strings.Contains(log, "actor_test.go") {
			r.t.Errorf("the log lacks the cause or the stack: %s", log)
		}
	})
}

func TestCrashLoopBacksOffToACapAndNeverGivesUp(t *testing.T) {
	inTree(t, func(r *rig) {
		starts := make(chan time.Time, 100)
		a := New(r.Root, Spec[*counter]{Name: "loop", New: func() *counter {
			starts <- time.Now()
			Fail(errors.New("no luck"))
			return nil
		}})
		a.Start()
		last := <-starts
		for streak := 1; streak <= 25; streak++ {
			next, most := <-starts, min(firstBackoff<<(streak-1), lastBackoff)
			if gap := next.Sub(last); gap < most/2 || gap > most {
				r.t.Errorf("restart %d came after %s, want half to all of %s", streak, gap, most)
			}
			last = next
		}
		a.Stop()
		if strings.Contains(r.log.String(), "stack=") {
			r.t.Error("a chosen failure logged a stack")
		}
	})
}

func TestMailboxIsBounded(t *testing.T) {
	inTree(t, func(r *rig) {
		a, release := r.spawn("slow", Never), make(chan struct{})
		a.Offer(func(*counter) { <-release })
		synctest.Wait()
		taken := 0
		for range 10 {
			if a.Offer(func(c *counter) { c.messages++ }) {
				taken++
			}
		}
		ctx, cancel := context.WithTimeout(r.t.Context(), time.Second)
		defer cancel()
		if err := a.Tell(ctx, func(c *counter) { c.messages++ }); taken != 4 || a.Status().Mailbox != 4 || !errors.Is(err, context.DeadlineExceeded) {
			r.t.Errorf("took %d messages, and then: %v", taken, err)
		}
		close(release)
		if got := r.peek(a).messages; got != 4 {
			r.t.Errorf("handled %d messages, want 4", got)
		}
	})
}

func TestWakesMergeAndAlarmsRepeat(t *testing.T) {
	inTree(t, func(r *rig) {
		a, release := r.spawn("ticker", time.Second), make(chan struct{})
		a.Offer(func(*counter) { <-release })
		synctest.Wait()
		for range 1000 {
			a.Wake()
		}
		close(release)
		time.Sleep(3500 * time.Millisecond)
		// The start, the message, the wakes and three alarms.
		if got := r.peek(a).steps; got != 6 {
			r.t.Errorf("%d steps, want 6", got)
		}
	})
}

func TestStoppingAGroupStopsAllBelowIt(t *testing.T) {
	inTree(t, func(r *rig) {
		r.spawn("well", time.Second)
		r.spawn("failed", Never).Offer(func(*counter) { panic("boom") })
		r.Root.Group("empty")
		synctest.Wait()
		r.Root.Stop()
		time.Sleep(time.Minute)
		if left := r.Actors(); len(left) > 0 || r.stops.Load() != 2 {
			r.t.Errorf("left %v after %d stops", left, r.stops.Load())
		}
	})
}
