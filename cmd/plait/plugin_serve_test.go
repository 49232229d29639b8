package main

import (
	"os"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins"
	"github.com/plait-mesh/plait/strategies/gossip"
)

// serveGossip, given the argument "typo", crashes when it is inspected or a link comes up.
func serveGossip() {
	d := gossip.Definition()
	if slices.Contains(os.Args[1:], "typo") {
		d.New = func() routing.Strategy { return mistyped{gossip.Definition().New()} }
	}
	plugins.Serve(d)
}

type mistyped struct{ routing.Strategy }

func (m mistyped) Handle(now time.Duration, event routing.Event) []routing.Action {
	switch event.(type) {
	case routing.LinkUp, routing.Inspect:
		panic("a typo")
	}
	return m.Strategy.Handle(now, event)
}
