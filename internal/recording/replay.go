package recording

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	// A finding shows so many earlier events, and so many actions from each side.
	shownEvents, shownActions = 5, 4
	// patience is the time for one event, after which a node counts a strategy as stuck.
	patience = 5 * time.Second
)

// Verdict is how a build compares with the recorded one.
type Verdict string

// A build fails if it crashes or hangs, whether or not the recorded one did.
const (
	Same    Verdict = "same"
	Differs Verdict = "differs"
	Fails   Verdict = "fails"
)

// Outcome is what "plait plugin replay" prints.
type Outcome struct {
	Header
	Verdict Verdict `json:"verdict"`
	// Events counts those that were replayed. A finding is about the last.
	Events int `json:"events"`
	// Unanswered counts those of them to which the recorded build gave no answer, as it failed.
	Unanswered int `json:"unanswered"`
	// End is why the recording ends, if the replay got that far.
	End     string   `json:"end"`
	Finding *Finding `json:"finding"`
}

// Finding is the first event on which a build differs or fails.
type Finding struct {
	Moment
	Before []Moment `json:"before"`
	// Agreed counts the actions that both builds begin with. Recorded and Replayed have the next few.
	Agreed   int      `json:"agreed"`
	Recorded []string `json:"recorded"`
	Replayed []string `json:"replayed"`
	// Reordered says that the actions differ only in their order.
	Reordered bool   `json:"reordered"`
	Failure   string `json:"failure"`
}

// Moment is an event, with its time since Start.
type Moment struct {
	AtMs  float64 `json:"at_ms"`
	Event string  `json:"event"`
}

// Replay gives a recording's events to a new instance of a strategy, until that answers one
// differently. It leaves a goroutine behind if the strategy hangs.
func Replay(ctx context.Context, r *Reader, d routing.Definition) (Outcome, error) {
	outcome, strategy := Outcome{Header: r.Header, Verdict: Same}, d.New()
	var recent []routing.Timed
	for {
		step, err := r.Next()
		if errors.Is(err, io.EOF) {
			outcome.End = r.End
			return outcome, nil
		}
		if err == nil {
			step.Event, err = adapt(step.Event, d)
		}
		if err != nil {
			return outcome, err
		}
		if outcome.Events++; step.Unanswered {
			outcome.Unanswered++
		}
		recent = append(recent[max(len(recent)-shownEvents, 0):], step.Timed)

		actions, failure := answer(strategy, step.Timed)
		recorded, replayed := describeAll(step.Actions), describeAll(actions)
		switch {
		case ctx.Err() != nil:
			return outcome, fmt.Errorf("the replay was interrupted: %w", ctx.Err())
		case failure != nil:
			outcome.Verdict, outcome.Finding = Fails, compare(recent, recorded, nil)
			outcome.Finding.Failure = failure.Error()
			return outcome, nil
		case !step.Unanswered && !slices.Equal(recorded, replayed):
			outcome.Verdict, outcome.Finding = Differs, compare(recent, recorded, replayed)
			return outcome, nil
		}
	}
}

// adapt gives a build the settings that it declares: as recorded, or else their defaults.
func adapt(event routing.Event, d routing.Definition) (_ routing.Event, err error) {
	switch e := event.(type) {
	case routing.Start:
		e.Settings, err = settingsFor(d, e.Settings)
		return e, err
	case routing.SettingsChanged:
		e.Settings, err = settingsFor(d, e.Settings)
		return e, err
	}
	return event, nil
}

func settingsFor(d routing.Definition, recorded routing.Settings) (routing.Settings, error) {
	settings := d.Defaults()
	for _, declared := range d.Settings {
		if value, set := recorded[declared.Name]; set {
			if err := declared.Check(value); err != nil {
				return nil, fmt.Errorf("its settings do not suit this build: %w", err)
			}
			settings[declared.Name] = value
		}
	}
	return settings, nil
}

func answer(strategy routing.Strategy, timed routing.Timed) ([]routing.Action, error) {
	var actions []routing.Action
	done := make(chan error, 1)
	go func() {
		defer func() { done <- asFailure(recover()) }()
		actions = strategy.Handle(timed.Now, timed.Event)
	}()
	select {
	case err := <-done:
		return actions, err
	case <-time.After(patience):
		return nil, fmt.Errorf("it did not answer within %v", patience)
	}
}

// asFailure adds the stack to a panic, unless that is only how a plugin's host reports an error.
func asFailure(cause any) error {
	err, reported := cause.(error)
	if _, bug := cause.(runtime.Error); cause == nil || reported && !bug {
		return err
	}
	return fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
}

func describeAll(actions []routing.Action) []string {
	texts := make([]string, len(actions))
	for i, action := range actions {
		texts[i] = describe(action)
	}
	return texts
}

// compare tells of the last of some events.
func compare(events []routing.Timed, recorded, replayed []string) *Finding {
	moments := make([]Moment, len(events))
	for i, timed := range events {
		moments[i] = Moment{float64(timed.Now.Microseconds()) / 1000, excerpt(describe(timed.Event), 0)}
	}
	last := len(moments) - 1
	f := &Finding{Moment: moments[last], Before: moments[:last], Agreed: shared(recorded, replayed)}
	recorded, replayed = recorded[f.Agreed:], replayed[f.Agreed:]
	f.Recorded, f.Replayed = excerpts(recorded, replayed), excerpts(replayed, recorded)
	f.Reordered = len(recorded) > 0 && slices.Equal(slices.Sorted(slices.Values(recorded)), slices.Sorted(slices.Values(replayed)))
	return f
}

// excerpts shows the first few texts, the very first where it parts from that of the others.
func excerpts(texts, others []string) []string {
	shown := []string{}
	for i, text := range texts[:min(len(texts), shownActions)] {
		focus := 0
		if i == 0 && len(others) > 0 {
			focus = shared([]rune(text), []rune(others[0]))
		}
		shown = append(shown, excerpt(text, focus))
	}
	if more := len(texts) - len(shown); more > 0 {
		shown = append(shown, fmt.Sprintf("and %d more", more))
	}
	return shown
}
