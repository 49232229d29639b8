package strategy

import (
	"bytes"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/recording"
)

func TestARecordingStaysWholeAtItsLimits(t *testing.T) {
	send := func(size int) []routing.Action { return []routing.Action{routing.Send{Data: make([]byte, size)}} }
	for says, c := range map[string]struct {
		answer []routing.Action
		steps  int
	}{
		"faster than they could be stored": {send(4 << 20), 3},
		"takes more than 8 MiB":            {send(6 << 20), 1},
		"not part of the strategy":         {[]routing.Action{&routing.Send{}}, 1},
	} {
		tape := &recorder{}
		tape.add(recording.Header{}.Line())
		tape.ask([]routing.Timed{{Event: routing.Start{}}, {Event: routing.Inspect{}}, {Event: routing.Inspect{}}, {Event: routing.Inspect{}}})
		tape.answered(nil)
		for range 3 {
			tape.answered(c.answer)
		}
		lines, _ := tape.take()
		if steps := bytes.Count(lines, []byte("\n")) - 2; steps != c.steps {
			t.Errorf("%s: there are %d steps", says, steps)
		}
		end := lines[bytes.LastIndexByte(lines[:len(lines)-1], '\n')+1:]
		if !strings.HasPrefix(string(end), `{"end":`) || !strings.Contains(string(end), says) {
			t.Errorf("the last line is %.200s", end)
		}
	}
}
