package core

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/strategy"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

// probationTime is how long after an upgrade a failure brings the old program back.
const probationTime = time.Minute

// probation keeps the program that ran before an upgrade. It ends once.
type probation struct {
	old      *pluginSource
	settings routing.Settings
	rollBack func(cause string)
	timer    *time.Timer
	ending   sync.Once
}

// pass lets the old program go.
func (b *probation) pass() { b.ending.Do(b.old.Close) }

func (b *probation) fail(cause string) { b.ending.Do(func() { b.rollBack(cause) }) }

// beginProbation takes the running program over from its source, unless that is no better.
func (n *Node) beginProbation(running strategy.Wanted, next *pluginSource) {
	was, isPlugin := running.Source.(*pluginSource)
	if !isPlugin || was.startErr != nil || slices.ContainsFunc(n.strategies.Strategies(), func(s status.Strategy) bool {
		return s.Name == was.block.Name && s.State == status.Failed
	}) {
		return
	}
	was.pluginTaken.Store(true)
	b := &probation{old: &pluginSource{block: was.block, plugin: was.plugin, definition: was.definition}, settings: running.Settings}
	b.rollBack = func(cause string) { n.rollbacks.Go(func() { n.rollBack(next, b, cause) }) }
	b.timer = time.AfterFunc(probationTime, b.pass)
	next.probation = b
}

// rollBack runs the old program again, unless a reload has replaced the one that failed.
func (n *Node) rollBack(failed *pluginSource, b *probation, cause string) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	at := slices.IndexFunc(n.current.strategies, func(w strategy.Wanted) bool { return w.Source == failed })
	if at < 0 || n.ctx.Err() != nil {
		b.old.Close()
		return
	}
	name := failed.block.Name
	b.old.rolledBack.Store(new(fmt.Sprintf(
		"strategy %s runs its earlier program and settings, as the upgrade failed; mend or restore the plugin and reload, or the next start runs the upgrade again. The cause: %s", name, cause)))
	next := *n.current
	next.strategies = slices.Clone(next.strategies)
	next.strategies[at] = strategy.Wanted{Source: b.old, Settings: b.settings}
	n.strategies.Update(next.strategies)
	n.current = &next
	n.log.Error("plugin upgrade rolled back", "strategy", name, "cause", cause)
}
