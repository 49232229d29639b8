package strategy

import (
	"context"
	"fmt"
	"io"
	"sync"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/recording"
)

// maxUnread is how many bytes of a recording may wait for its reader.
const maxUnread = 2 * recording.MaxLine

// Record writes a strategy's events and actions, until ctx ends, a write fails, or the
// strategy fails or stops. A strategy's state cannot be copied, so it first restarts.
// The caller gives what the header says of the node.
func (r *Set) Record(ctx context.Context, header recording.Header, to io.Writer) error {
	s, err := r.find(header.Strategy)
	if err != nil {
		return err
	}
	run, tape := s.current.Load(), &recorder{ready: make(chan struct{}, 1)}
	_, builtIn := run.source.(*BuiltIn)
	header.Plugin, header.Members = !builtIn, run.source.Definition().Members
	tape.add(header.Line())
	if !run.recorder.CompareAndSwap(nil, tape) {
		return fmt.Errorf("strategy %s is being recorded already", s.name)
	}
	defer run.recorder.Store(nil)
	defer tape.drop()
	s.log.Info("strategy restarts, to be recorded")
	run.actor.Wake()

	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-run.ctx.Done():
			tape.end("the strategy was stopped or replaced")
		case <-tape.ready:
		}
		lines, ended := tape.take()
		if _, err := to.Write(lines); err != nil || ended {
			return err
		}
	}
}

// restartToRecord begins a recording that waits. It is no failure, and the old instance
// stays until there is a new one.
func (h *hostActor) restartToRecord() {
	if tape := h.recorder.Load(); tape != nil && tape != h.tape {
		fresh := h.newHost()
		h.instance.Close()
		*h = *fresh
	}
}

// recorder keeps lines for a reader, and never has the strategy wait for that.
// A nil one records nothing.
type recorder struct {
	ready chan struct{}

	mu           sync.Mutex
	unread       []byte
	asked        []routing.Timed // what the strategy has been given, and has not answered
	begun, ended bool
}

// locked does work unless the recording has ended.
func (r *recorder) locked(work func()) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.ended {
		work()
	}
}

func (r *recorder) begin() { r.locked(func() { r.begun = true }) }

func (r *recorder) ask(events []routing.Timed) { r.locked(func() { r.asked = events }) }

// answered takes the actions for the first event that has none yet.
func (r *recorder) answered(actions []routing.Action) {
	r.locked(func() {
		r.add(recording.Step{Timed: r.asked[0], Actions: actions}.Line())
		r.asked = r.asked[1:]
	})
}

// failed does nothing to a recording that still waits for the next instance.
func (r *recorder) failed(cause string) {
	r.locked(func() {
		for _, timed := range r.asked {
			r.add(recording.Step{Timed: timed, Unanswered: true}.Line())
		}
		if r.begun && !r.ended {
			r.finish("the strategy failed: " + cause)
		}
	})
}

func (r *recorder) end(reason string) { r.locked(func() { r.finish(reason) }) }

func (r *recorder) add(line []byte, err error) {
	switch {
	case r.ended:
	case err != nil:
		r.finish("an event with its actions could not be recorded: " + err.Error())
	case len(r.unread)+len(line) > maxUnread:
		r.finish("the events came faster than they could be stored")
	default:
		r.put(line)
	}
}

func (r *recorder) finish(reason string) {
	r.put(recording.EndLine(reason))
	r.ended = true
}

func (r *recorder) put(line []byte) {
	r.unread = append(r.unread, line...)
	select {
	case r.ready <- struct{}{}:
	default:
	}
}

func (r *recorder) take() (lines []byte, ended bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	lines, r.unread = r.unread, nil
	return lines, r.ended
}

// drop ends a recording that nobody reads any more.
func (r *recorder) drop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unread, r.asked, r.ended = nil, nil, true
}
