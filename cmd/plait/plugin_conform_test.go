package main

import (
	"os"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins"
	"github.com/plait-mesh/plait/strategies/gossip"
)

// servePlanted is a plugin for testdata/script/plugin_test.txtar. It is gossip with the
// bug that its setting names. An argument makes it declare LoopFree.
func servePlanted() {
	d := gossip.Definition()
	d.Name, d.LoopFree = "planted", len(os.Args) > 1
	d.Settings = append(d.Settings, routing.Setting{Name: "bug", Help: "what is wrong with it", Default: routing.Text("")})
	d.New = func() routing.Strategy { return &planted{Strategy: gossip.Definition().New(), timer: plantedTimers} }
	plugins.Serve(d)
}

const plantedTimers = 100

type planted struct {
	routing.Strategy
	bug   string
	timer routing.Timer
}

func (p *planted) Handle(now time.Duration, event routing.Event) []routing.Action {
	answer := slices.Clone(p.Strategy.Handle(now, event))
	switch e := event.(type) {
	case routing.Start:
		p.bug = e.Settings.Text("bug")
	case routing.LinkUp:
		if p.timer++; p.bug == "leak" {
			return append(answer, routing.SetTimer{Timer: p.timer, After: time.Minute})
		}
	case routing.LinkDown:
		if p.bug == "exit" {
			os.Stderr.WriteString("last words\n")
			os.Exit(3)
		}
	case routing.TimerFired:
		if e.Timer > plantedTimers {
			return append(answer, routing.SetTimer{Timer: e.Timer, After: time.Minute})
		}
	}
	return answer
}
