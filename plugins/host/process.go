package host

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-plugin"
	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/internal/pb"
	"github.com/plait-mesh/plait/plugins/internal/wire"
)

const (
	// ticks is how many of the watchdog's ticks make the deadline of a call.
	ticks = 8
	// batchBytes is the size at which a batch takes no further event.
	batchBytes = 1 << 20
)

var errClosed = errors.New("it was closed")

// Process is a running plugin. It is safe for concurrent use, and makes one
// call at a time. The caller must Close it.
type Process struct {
	child      *child
	client     *plugin.Client
	definition routing.Definition
	instances  atomic.Uint64 // the newest id; 0 is Handle's
	// progress goes up as a call starts and as it ends, so it is odd during one.
	progress atomic.Uint64
	done     chan struct{}
	err      error // set before done closes

	mu     sync.Mutex // held for a call
	stream pb.Strategy_RunClient
	number uint64   // of the last batch
	closed []uint64 // instances that the plugin has yet to free
}

// Definition returns what the plugin says of itself. Its New gives an instance
// in this process, which is an [io.Closer]. Since a strategy cannot return an
// error, an instance that fails panics with one.
func (p *Process) Definition() routing.Definition { return p.definition }

// Handle gives events to the process's main instance, and returns a list of
// actions for each. A [routing.Start] makes that instance anew. The plugin has
// 2 s for every 256 events. After an error, the process is dead.
func (p *Process) Handle(events []routing.Timed) ([][]routing.Action, error) {
	answers := make([][]routing.Action, 0, len(events))
	maxHeld := p.child.program.maxHeld
	for held := 0; len(answers) < len(events); {
		more, reply, err := p.handle(0, events[len(answers):])
		if err == nil && len(answers)+len(more) < len(events) {
			if held += wire.Weight(reply); held > maxHeld {
				err = fmt.Errorf("its answers to %d events take more than %d MiB", len(answers)+len(more), maxHeld>>20)
			}
		}
		if err != nil {
			p.child.kill(err)
			<-p.done
			return nil, p.err
		}
		answers = append(answers, more...)
	}
	return answers, nil
}

// PID returns the operating system's id for the process.
func (p *Process) PID() int { return p.child.pid }

// Done is closed when the process has ended and left nothing behind. A plugin
// that freezes is killed within 3 s, even while it has no events to handle.
func (p *Process) Done() <-chan struct{} { return p.done }

// Err says why the process ended. It is nil until [Process.Done] is closed.
func (p *Process) Err() error {
	select {
	case <-p.done:
		return p.err
	default:
		return nil
	}
}

// Close kills the process and its descendants, and waits for them. A strategy
// has no state to save, so it is not asked first. The error is always nil.
func (p *Process) Close() error {
	p.child.kill(errClosed)
	<-p.done
	return nil
}

// handle passes on as many of the events as fit one batch, and at least one.
func (p *Process) handle(instance uint64, events []routing.Timed) ([][]routing.Action, *pb.Reply, error) {
	batch, size := &pb.Batch{Instance: instance}, 0
	for _, event := range events[:min(len(events), wire.MaxEvents)] {
		encoded, err := wire.EncodeEvent(event)
		if err != nil {
			return nil, nil, err
		}
		batch.Events = append(batch.Events, encoded)
		if size += proto.Size(encoded); size >= batchBytes {
			break
		}
	}
	reply, err := p.call(batch)
	if err != nil {
		return nil, nil, err
	}
	answers, err := decodeReply(reply, events)
	return answers, reply, err
}

func decodeReply(reply *pb.Reply, events []routing.Timed) ([][]routing.Action, error) {
	if reply.Failure != "" {
		return nil, fmt.Errorf("it failed on %s: %s", eventName(events[len(reply.Answers)]), printable(reply.Failure))
	}
	answers := make([][]routing.Action, len(reply.Answers))
	for i, answer := range reply.Answers {
		if len(answer.Actions) > routing.MaxActions {
			return nil, fmt.Errorf("it answered %s with %d actions; the limit is %d", eventName(events[i]), len(answer.Actions), routing.MaxActions)
		}
		for _, encoded := range answer.Actions {
			action, err := wire.DecodeAction(encoded)
			if err != nil {
				return nil, fmt.Errorf("it answered %s with %w", eventName(events[i]), err)
			}
			answers[i] = append(answers[i], action)
		}
	}
	return answers, nil
}

// call makes one round trip. An error ends the process, since the stream is
// then out of step.
func (p *Process) call(batch *pb.Batch) (*pb.Reply, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.number++
	batch.Number, batch.Closed, p.closed = p.number, p.closed, nil

	p.progress.Add(1)
	defer p.progress.Add(1)
	var reply *pb.Reply
	err := p.stream.Send(batch)
	if err == nil || errors.Is(err, io.EOF) { // Recv has the reason for an EOF.
		reply, err = p.stream.Recv()
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("it ended the Run stream, which must stay open")
	}
	if err == nil {
		err = checkReply(batch, reply)
	}
	if err != nil {
		p.broken(err)
		return nil, context.Cause(p.child.ctx)
	}
	return reply, nil
}

func checkReply(batch *pb.Batch, reply *pb.Reply) error {
	events, answers := len(batch.Events), len(reply.Answers)
	switch {
	case reply.Number != batch.Number:
		return fmt.Errorf("it answered batch %d with reply %d; send one reply to each batch, with its number", batch.Number, reply.Number)
	case reply.Failure != "" && answers >= events:
		return fmt.Errorf("it failed: %s", printable(reply.Failure))
	case reply.Failure == "" && answers != events:
		return fmt.Errorf("it gave %d answers to %d events; give one to each, even if empty", answers, events)
	}
	return nil
}

// watch enforces the deadline, probes an idle plugin, and cleans up after it.
// It counts ticks, not time, so a plugin is not blamed for a spell in which the
// host itself was suspended.
func (p *Process) watch() {
	timeout := p.child.program.callTimeout
	ticker := time.NewTicker(timeout / ticks)
	defer ticker.Stop()
	var probes sync.WaitGroup
	var seen, still uint64
	for p.child.ctx.Err() == nil {
		select {
		case <-p.child.ctx.Done():
		case <-ticker.C:
			still++
			if now := p.progress.Load(); now != seen {
				seen, still = now, 0
			}
			switch calling := seen%2 == 1; {
			case calling && still >= ticks:
				p.child.kill(fmt.Errorf("it did not answer within %v, so it hangs or was stopped", timeout))
			case !calling && still == ticks/4:
				probes.Go(func() { _, _ = p.call(&pb.Batch{}) })
			}
		}
	}
	<-p.child.exited
	probes.Wait()
	p.client.Kill()
	cause := context.Cause(p.child.ctx)
	if words := &p.child.words; errors.Is(cause, errExited) || words.isFlooding() {
		cause = fmt.Errorf("%w%s", cause, words)
	}
	p.err = p.child.program.blame(cause)
	close(p.done)
}

func eventName(timed routing.Timed) string {
	return strings.TrimPrefix(fmt.Sprintf("%T", timed.Event), "routing.")
}
