package host

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// instance is one node's state machine inside a process. A failure of its own
// leaves the process and its other instances running.
type instance struct {
	process *Process
	id      uint64
}

func (p *Process) newInstance() routing.Strategy { return instance{p, p.instances.Add(1)} }

func (in instance) Handle(now time.Duration, event routing.Event) []routing.Action {
	p := in.process
	answers, _, err := p.handle(in.id, []routing.Timed{{Now: now, Event: event}})
	switch {
	case err == nil:
		return answers[0]
	case p.child.ctx.Err() != nil:
		<-p.done
		panic(p.err)
	}
	panic(p.child.program.blame(err))
}

// Close has the plugin free the instance when the next batch reaches it.
func (in instance) Close() error {
	in.process.mu.Lock()
	defer in.process.mu.Unlock()
	in.process.closed = append(in.process.closed, in.id)
	return nil
}
