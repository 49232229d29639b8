package peer

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

func TestAFullHandshakeQueueEvictsTheOldestOfTheBusiestSite(t *testing.T) {
	for name, crowd := range map[string]func(i int) string{
		"one address":  func(int) string { return "::ffff:192.0.2.1" },
		"one IPv6 LAN": func(i int) string { return fmt.Sprintf("2001:db8::%x", i) },
	} {
		t.Run(name, func(t *testing.T) {
			var l handshakeQueue
			peer, leave := l.enter(t.Context(), netip.MustParseAddr("::ffff:192.0.2.2"))
			var stalled []context.Context
			for i := range 1000 {
				ctx, _ := l.enter(t.Context(), netip.MustParseAddr(crowd(i)))
				stalled = append(stalled, ctx)
			}
			if peer.Err() != nil {
				t.Error("the peer was evicted")
			}
			for i, ctx := range stalled {
				if evicted := errors.Is(context.Cause(ctx), errCrowded); evicted != (i < len(stalled)-maxHandshakes+1) {
					t.Fatalf("connection %d: evicted is %v", i, evicted)
				}
			}
			leave()
			if leave(); len(l.waiting) != maxHandshakes-1 {
				t.Errorf("%d are waiting after one has left", len(l.waiting))
			}
		})
	}
}

func TestFlapsAreDampedMoreEachTimeAndForgiven(t *testing.T) {
	fs, now := flaps[routing.NodeID]{}, time.Duration(0)
	same := ends{1, netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")}
	for i, want := range []int{0, 2, 4, 8, 16, 16} {
		now += 50 * time.Second
		fs.note(now, 7, same)
		if got := fs.hold(now, 7, same); got != time.Duration(want)*time.Second {
			t.Errorf("after failure %d the hold is %v", i+1, got)
		}
	}
	for why, hold := range map[string]time.Duration{
		"another node":   fs.hold(now, 8, same),
		"a restart":      fs.hold(now, 7, ends{2, same.local, same.remote}),
		"our move":       fs.hold(now, 7, ends{1, same.local.Prev(), same.remote}),
		"its move":       fs.hold(now, 7, ends{1, same.local, same.remote.Next()}),
		"a quiet minute": fs.hold(now+flapMemory+1, 7, same),
	} {
		if hold != 0 {
			t.Errorf("%s is held for %v", why, hold)
		}
	}
	if fs.note(now+flapMemory+1, 8, same); len(fs) != 1 {
		t.Errorf("%d nodes are remembered", len(fs))
	}
}

func TestWarningsAreFewAndLapse(t *testing.T) {
	var ts warningSet
	for i := range 100 {
		ts.add(0, fmt.Sprint(i))
	}
	ts.add(time.Second, "3")
	if got := ts.list(warningLife - 1); len(got) != maxWarnings {
		t.Errorf("got %q", got)
	}
	if got := ts.list(warningLife); !slices.Equal(got, []string{"3"}) {
		t.Errorf("later, got %q", got)
	}
}

func TestRedialsSlowDownButNeverStop(t *testing.T) {
	for failures, most := range map[int]time.Duration{0: firstRedial, 2: 4 * firstRedial, quickTries: quickRedial, 1 << 30: slowRedial} {
		if got := redialAfter(failures); got < most/2 || got > most {
			t.Errorf("after %d failures the pause is %v", failures, got)
		}
	}
}
