package actor

import (
	"errors"
	"log/slog"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"
)

type idle struct{}

func (idle) Step() time.Duration { return Never }

func idleSpec() Spec[idle] { return Spec[idle]{Name: "idle", New: func() idle { return idle{} }} }

func TestAStuckActorIsReportedAndHoldsNobodyUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tree, spec := NewTree("node", slog.New(slog.DiscardHandler)), idleSpec()
		var reports atomic.Int32
		spec.OnStuck = func() { reports.Add(1) }
		a, release := New(tree.Root, spec), make(chan struct{})
		a.Start()

		a.Offer(func(idle) { time.Sleep(Patience - time.Millisecond) })
		time.Sleep(10 * Patience)
		if reports.Load() > 0 {
			t.Fatal("a slow step counted as stuck")
		}

		a.Offer(func(idle) { <-release })
		synctest.Wait()
		if _, err := Ask(t.Context(), a, func(idle) bool { return true }); !errors.Is(err, ErrStuck) {
			t.Errorf("a question got %v", err)
		}
		synctest.Wait()
		if warnings := tree.Warnings(); reports.Load() != 1 || len(warnings) != 1 || !strings.Contains(warnings[0], "node/idle is stuck") {
			t.Errorf("after %d reports the warnings are %q", reports.Load(), warnings)
		}
		release <- struct{}{}
		if synctest.Wait(); a.Stuck() || len(tree.Warnings()) > 0 {
			t.Error("it is still said to be stuck")
		}

		a.Offer(func(idle) { <-release })
		synctest.Wait()
		a.Stop()
		tree.Root.Stop()
		close(release)
		<-tree.Root.Done()
		time.Sleep(time.Second) // for protoactor to forget its dead letters
	})
}

func TestAPanicInATaskIsItsErrorAndCountsForTheGroup(t *testing.T) {
	var log strings.Builder
	tree := NewTree("node", slog.New(slog.NewTextHandler(&log, nil)))
	defer tree.Root.Stop()
	err := tree.Root.Protect("parsing", func() error { panic("a bad index") })
	tasks := tree.Root.Tasks()
	tasks.Go("dialling", func() { panic("a nil map") })
	tasks.Cancel()
	tasks.Wait()
	if row := tree.Actors()[0]; err == nil || err.Error() != "parsing failed: a bad index" || row.Restarts != 2 || row.Error != "dialling failed: a nil map" {
		t.Errorf("the error is %v, and the group is %+v", err, row)
	}
	if !strings.Contains(log.String(), t.Name()) || tasks.Go("late", func() {}) {
		t.Errorf("a task started late, or the log has no stack: %s", &log)
	}
}

func TestAnActorThatNeverStartsCanBeCollected(t *testing.T) {
	tree := NewTree("node", slog.New(slog.DiscardHandler))
	defer tree.Root.Stop()
	unused := weak.Make(New(tree.Root, idleSpec()))
	if runtime.GC(); unused.Value() != nil {
		t.Error("something keeps it alive")
	}
}

func TestAStoppedActorCanBeCollected(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tree := NewTree("node", slog.New(slog.DiscardHandler))
		defer tree.Root.Stop()
		a := New(tree.Root, idleSpec())
		a.Start()
		a.Stop()
		stopped := weak.Make(a)
		time.Sleep(time.Minute)
		if runtime.GC(); stopped.Value() != nil {
			t.Error("something keeps it alive")
		}
	})
}
