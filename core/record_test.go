package core

import (
	"context"
	"io"
	"testing"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/internal/recording"
	"github.com/plait-mesh/plait/strategies"
)

func TestARecordingThatBeginsUnderTrafficReplaysExactly(t *testing.T) {
	t.Parallel()
	for _, d := range strategies.BuiltIn() {
		t.Run(d.Name, func(t *testing.T) {
			t.Parallel()
			m := newMesh(t)
			line := m.line(3, running(d.Name))
			a, b, c := line[0], line[1], line[2]
			flow := a.flowTo(c)

			from, to := io.Pipe()
			go func() { _ = to.CloseWithError(adminNode{b.Node}.Record(context.Background(), d.Name, to)) }()
			reader, err := recording.NewReader(from)
			check(t, err)
			replayed := make(chan recording.Outcome)
			go func() {
				outcome, err := recording.Replay(t.Context(), reader, d)
				if err != nil {
					t.Error(err)
				}
				_ = from.Close()
				replayed <- outcome
			}()
			wantError(t, adminNode{b.Node}.Record(t.Context(), d.Name, io.Discard), "being recorded already")

			flow.pass(120) // longer than the neighbours' dropped routes linger
			flow.mustBeWhole()
			newcomer := m.member("d").dials(b)
			running(d.Name)(newcomer)
			newcomer.start().reaches(c)
			_, err = b.Inspect(t.Context(), d.Name)
			check(t, err)
			b.reload(func(c *config.Config) { c.Peers = nil })
			b.Close()

			if outcome := <-replayed; outcome.Verdict != recording.Same || outcome.Events < 8 || outcome.End != "the strategy was stopped or replaced" {
				t.Errorf("outcome = %+v, with %+v", outcome, outcome.Finding)
			}
		})
	}
}
