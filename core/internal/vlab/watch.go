package vlab

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/status"
)

const (
	watchPeriod     = 10 * time.Millisecond
	maxRouteChanges = 10_000
)

// every calls step now and then at each period, until it returns false, stop is
// called or the lab ends. stop waits for it.
func (l *Lab) every(period time.Duration, step func() bool) (stop func()) {
	quit, done := make(chan struct{}), make(chan struct{})
	more := step()
	go func() {
		defer close(done)
		for tick := time.Tick(period); more; more = step() {
			select {
			case <-quit:
				return
			case <-tick:
			}
		}
	}()
	stop = sync.OnceFunc(func() {
		close(quit)
		<-done
	})
	l.stoppers = append(l.stoppers, stop)
	return stop
}

// RouteChange is a new next hop, the start or end of a shortcut, or the loss of a route.
type RouteChange struct {
	// At is by [Lab.Now].
	At time.Duration
	// To is the zero value if the route has gone.
	To status.Route
}

func (c RouteChange) String() string {
	switch {
	case c.To.Shortcut:
		return fmt.Sprintf("%v: shortcut", c.At)
	case c.To.Via == "":
		return fmt.Sprintf("%v: no route", c.At)
	}
	return fmt.Sprintf("%v: via %s", c.At, c.To.Via)
}

// WatchRoute looks at the route to a node every 10 ms. It returns a way to list the
// changes so far, of which it keeps the first 10,000.
func (n *Node) WatchRoute(to *Node) (changes func() []RouteChange) {
	var mu sync.Mutex
	var seen []RouteChange
	last := n.RouteTo(to)
	n.lab.every(watchPeriod, func() bool {
		route := n.RouteTo(to)
		mu.Lock()
		defer mu.Unlock()
		if route.Shortcut != last.Shortcut || route.Via != last.Via && !route.Shortcut {
			seen = append(seen, RouteChange{n.lab.Now(), route})
		}
		last = route
		return len(seen) < maxRouteChanges
	})
	return func() []RouteChange {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(seen)
	}
}

// WatchLinks returns a check that these nodes have the same links, none of which
// has been down since.
func (l *Lab) WatchLinks(nodes ...*Node) (check func()) {
	links := func() map[string]time.Duration {
		since := map[string]time.Duration{}
		for _, n := range nodes {
			for _, p := range n.Core().Peers() {
				if p.State == status.Up {
					since[n.Name+"→"+p.Name] = p.Since.Sub(l.journal.start)
				}
			}
		}
		return since
	}
	before := links()
	return func() {
		l.Helper()
		if after := links(); !maps.Equal(before, after) {
			l.Errorf("links were reset; they have been up since:\nbefore %v\nafter  %v", before, after)
		}
	}
}
