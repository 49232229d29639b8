package strategytest

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	shrinkEvents = 200_000 // that the shrinking of one finding may take
	lastSteps    = 4       // that are each tried alone
	// A finding that is left with more than fewNodes is sought again, on redraws networks of that size.
	fewNodes = 4
	redraws  = 20
)

// shrinker plays ever smaller plans, and keeps each that shows the same finding.
type shrinker struct {
	kit  *kit
	ctx  context.Context
	best *finding
	left int // events
}

func (k *kit) shrink(f *finding, limit time.Duration) *finding {
	if len(f.plan.nodes) == 0 || f.Check == interrupted {
		return f
	}
	s := &shrinker{kit: k, ctx: k.ctx, best: f, left: shrinkEvents}
	if limit > 0 {
		var cancel context.CancelFunc
		s.ctx, cancel = context.WithTimeout(k.ctx, limit)
		defer cancel()
	}
	if s.pare(); len(s.best.plan.nodes) > fewNodes && s.redraw() {
		s.pare()
	}
	s.renumber()
	return s.best
}

// pare takes parts out of the best plan, until none can go.
func (s *shrinker) pare() {
	s.keepOneStep()
	// The advice depends on which kinds of fault are left, so those go first.
	s.dropKinds()
	s.keepMemory()
	for last := (*finding)(nil); last != s.best; {
		last = s.best
		s.dropNodes()
		s.dropSteps()
		s.dropLinks()
		s.mergeNodes()
		s.flapLess()
	}
}

// redraw plays the scenario afresh on small networks. A race that needs the delays of
// a large one does not survive the loss of any node, but may well happen there too.
func (s *shrinker) redraw() bool {
	old := s.best.plan
	play := scenarios[slices.IndexFunc(scenarios, func(c scenario) bool { return c.name == old.scenario })].play
	for i := range redraws {
		dice := rand.New(rand.NewPCG(old.seed, uint64(i)))
		p := meshOf(dice, fewNodes)
		p.scenario, p.round, p.repeat = old.scenario, old.round, old.repeat
		if s.attempt(p, func(t *trial) { play(script{t, dice}) }) {
			return true
		}
	}
	return false
}

// try reports whether a plan has become the best.
func (s *shrinker) try(p plan) bool {
	// A plan ends where its finding was made, and a smaller one may take longer.
	if n := len(p.steps); n == 0 || p.steps[n-1].op != opVerify {
		p = p.withSteps(p.steps, []step{{op: opVerify}})
	}
	return len(p.nodes) > 0 && s.attempt(p, p.play)
}

func (s *shrinker) attempt(p plan, play func(*trial)) bool {
	if s.left <= 0 || s.ctx.Err() != nil {
		return false
	}
	t := &trial{ctx: s.ctx, definition: s.kit.definition, tracing: s.kit.Trace, eventLimit: 2*s.best.events + 5000}
	t.warn = func(w *finding) {
		if w.kind == s.best.kind {
			t.end(w)
		}
	}
	f := t.run(p, play)
	s.left -= t.events + 1
	if f == nil || f.kind != s.best.kind {
		return false
	}
	s.best = f
	return true
}

// keepOneStep is a short cut for a crash or a hang, where each try costs seconds. It
// plays one of the last steps alone, on two nodes.
func (s *shrinker) keepOneStep() {
	p := s.best.plan
	for _, x := range slices.Backward(p.steps[max(len(p.steps)-lastSteps, 0):]) {
		pair := link{a: x.a, b: x.b}
		if i := slices.IndexFunc(p.links, func(l link) bool { return l.has(x.a) }); i >= 0 && !x.b.Valid() {
			pair = p.links[i]
		}
		if s.try(p.withSteps([]step{x}).renamed(func(id routing.NodeID) routing.NodeID {
			if pair.has(id) {
				return id
			}
			return routing.Nobody
		})) {
			return
		}
	}
}

func (s *shrinker) dropKinds() {
	for _, ops := range [][]op{{opLie, opForge, opBeacon}, {opRestart, opRestartStrategy, opStop, opStart}, {opTune, opReload}, {opMeasure}, {opDelay}} {
		p := s.best.plan
		if steps := slices.DeleteFunc(slices.Clone(p.steps), func(x step) bool { return slices.Contains(ops, x.op) }); len(steps) < len(p.steps) {
			s.try(p.withSteps(steps))
		}
	}
}

// keepMemory has each node that stops or restarts only lose its links. So a restart
// stays in the story only if the loss of state matters.
func (s *shrinker) keepMemory() {
	p := s.best.plan
	var steps []step
	replaced := false
	for _, x := range p.steps {
		ops, ok := map[op][]op{opStop: {opCut}, opStart: {opJoin}, opRestart: {opCut, opJoin}, opRestartStrategy: {opCut, opJoin}}[x.op]
		if ok = ok && !slices.ContainsFunc(p.steps, func(y step) bool { return y.op == opAbsent && y.a == x.a }); !ok {
			steps = append(steps, x)
			continue
		}
		replaced = true
		for _, op := range ops {
			for _, l := range p.links {
				if l.has(x.a) {
					steps = append(steps, step{op: op, a: l.a, b: l.b})
				}
			}
		}
	}
	if replaced {
		s.try(p.withSteps(steps))
	}
}

// replacing returns a function for [plan.renamed] that changes one id.
func replacing(old, next routing.NodeID) func(routing.NodeID) routing.NodeID {
	return func(id routing.NodeID) routing.NodeID {
		if id == old {
			return next
		}
		return id
	}
}

func (s *shrinker) dropNodes() {
	for _, id := range s.best.plan.nodes {
		s.try(s.best.plan.renamed(replacing(id, routing.Nobody)))
	}
}

// mergeNodes shortens the paths and rings that dropping a node would break.
func (s *shrinker) mergeNodes() {
	for i := 0; i < len(s.best.plan.links); i++ {
		if p, l := s.best.plan, s.best.plan.links[i]; s.try(p.renamed(replacing(l.a, l.b))) || s.try(p.renamed(replacing(l.b, l.a))) {
			i--
		}
	}
}

func (s *shrinker) dropLinks() {
	for i := 0; i < len(s.best.plan.links); i++ {
		p := s.best.plan
		if p.links = slices.Concat(p.links[:i], p.links[i+1:]); s.try(p) {
			i--
		}
	}
}

// dropSteps leaves out halves, then quarters, and so on down to single steps.
func (s *shrinker) dropSteps() {
	// A last check stays, as try would only put it back.
	droppable := func() int {
		steps := s.best.plan.steps
		if steps[len(steps)-1].op == opVerify {
			return len(steps) - 1
		}
		return len(steps)
	}
	for size := (droppable() + 1) / 2; size > 0; size /= 2 {
		for i := 0; i+size <= droppable(); {
			if p := s.best.plan; !s.try(p.withSteps(p.steps[:i], p.steps[i+size:])) {
				i += size
			}
		}
	}
}

// flapLess halves each flap, and spells a short one out so that its parts can go.
func (s *shrinker) flapLess() {
	for i := 0; i < len(s.best.plan.steps); i++ {
		p := s.best.plan
		flap := p.steps[i]
		if flap.op != opFlap {
			continue
		}
		pause := step{op: opWait, span: flapPause}
		less := slices.Repeat([]step{{op: opCut, a: flap.a, b: flap.b}, pause, {op: opJoin, a: flap.a, b: flap.b}, pause}, flap.count)
		if flap.count > 2 {
			flap.count /= 2
			less = []step{flap}
		}
		s.try(p.withSteps(p.steps[:i], less, p.steps[i+1:]))
	}
}

// renumber gives the nodes the ids from 1 up, in the order that they had.
func (s *shrinker) renumber() {
	ids := slices.Sorted(slices.Values(s.best.plan.nodes))
	s.try(s.best.plan.renamed(func(id routing.NodeID) routing.NodeID { return routing.NodeID(slices.Index(ids, id) + 1) }))
}
