// Package recording is the file of "plait plugin record": one run of a strategy, from its
// Start, as lines of JSON. A [Header] is followed by a [Step] for each event, and a last
// line that says why it ends. Events and actions have the names and fields of package routing.
package recording

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	format  = "plait-recording"
	version = 1

	// MaxSize is the most bytes in a recording.
	MaxSize = 64 << 20
	// MaxLine is the most in one of its lines.
	MaxLine = 8 << 20
	// EndRoom is enough for the last line.
	EndRoom = 8 << 10

	maxReason = 1000 // characters, each of at most six bytes in JSON
)

// Header says what was recorded.
type Header struct {
	Strategy string `json:"strategy"`
	Plugin   bool   `json:"plugin"`
	// Members says that the strategy was told of them.
	Members bool      `json:"members"`
	Node    string    `json:"node"`
	Plait   string    `json:"plait"`
	Started time.Time `json:"started"`
}

type headerLine struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
	Header
}

// Line returns a recording's first line.
func (h Header) Line() ([]byte, error) { return encode(headerLine{format, version, h}) }

// Step is an event, and what the strategy made of it.
type Step struct {
	routing.Timed
	Actions []routing.Action
	// Unanswered marks the last events of a strategy that failed on one of them.
	Unanswered bool
}

// line is any but the first.
type line struct {
	Now        time.Duration            `json:"now_ns,omitempty"`
	Event      *tagged[routing.Event]   `json:"event,omitempty"`
	Actions    []tagged[routing.Action] `json:"actions,omitempty"`
	Unanswered bool                     `json:"unanswered,omitempty"`
	End        *string                  `json:"end,omitempty"`
}

// Line returns the step's line.
func (s Step) Line() ([]byte, error) {
	l := line{Now: s.Now, Event: &tagged[routing.Event]{pack(s.Event)}, Unanswered: s.Unanswered}
	for _, action := range s.Actions {
		l.Actions = append(l.Actions, tagged[routing.Action]{action})
	}
	return encode(l)
}

// EndLine returns a recording's last line.
func EndLine(reason string) []byte {
	data, _ := encode(line{End: new(fmt.Sprintf("%.*s", maxReason, reason))}) // any string encodes
	return data
}

func encode[T any](value T) ([]byte, error) {
	data, err := json.Marshal(value)
	if len(data) >= MaxLine {
		return nil, fmt.Errorf("it takes more than %d MiB", MaxLine>>20)
	}
	return append(data, '\n'), err
}
