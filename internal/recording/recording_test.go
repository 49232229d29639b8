package recording

import (
	"bytes"
	"errors"
	"io"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// sample is what testdata/v1.rec holds. That file must always read as this.
var sample = []Step{
	{Timed: routing.Timed{Event: routing.Start{Self: 1, Seed: 1<<64 - 1, Settings: routing.Settings{
		"on": routing.Bool(true), "hops": routing.Int(-1 << 63), "share": routing.Float(0.1),
		"every": routing.Duration(time.Second), "metric": routing.Text("hops"), "nodes": routing.List{"a", "b"},
	}}}, Actions: []routing.Action{routing.SetTimer{Timer: 1<<64 - 1, After: time.Second}, routing.Publish{Data: []byte{0, 255}}}},
	{Timed: routing.Timed{Now: 5, Event: routing.LinkUp{Neighbour: 2, Cost: 7, Endpoints: []string{"b:1"}, Link: routing.Link{LossIn: 1.0 / 3, Tags: "a,b"}}},
		Actions: []routing.Action{routing.SetRoute{Destination: 3, Via: 2, Alternates: routing.AlternatesOf(4)}, routing.Send{To: 2, Data: []byte{}}}},
	{Timed: routing.Timed{Now: 5, Event: routing.SettingsChanged{Settings: routing.Settings{"hops": routing.Int(2)}}}},
	{Timed: routing.Timed{Now: time.Hour, Event: routing.Inspect{}},
		Actions: []routing.Action{routing.Report{Tables: []routing.Table{{Title: "é\n", Columns: []string{"a"}, Rows: [][]string{{"b"}}}}}}},
	{Timed: routing.Timed{Now: time.Hour, Event: routing.Message{From: 2}}, Unanswered: true},
}

func write(t testing.TB, steps []Step) []byte {
	t.Helper()
	data, err := Header{Strategy: "mine", Node: "a"}.Line()
	for _, step := range steps {
		line, failure := step.Line()
		data, err = append(data, line...), errors.Join(err, failure)
	}
	if err != nil {
		t.Fatal(err)
	}
	return append(data, EndLine("it is a test")...)
}

func readAll(from io.Reader) (steps []Step, _ error) {
	r, err := NewReader(from)
	for err == nil {
		var step Step
		if step, err = r.Next(); err == nil {
			steps = append(steps, step)
		}
	}
	if errors.Is(err, io.EOF) {
		return steps, nil
	}
	return steps, err
}

func TestStepsComeBackWholeAndVersion1StillReads(t *testing.T) {
	stored, err := os.ReadFile("testdata/v1.rec")
	if err != nil {
		t.Fatal(err)
	}
	for _, data := range [][]byte{write(t, sample), stored} {
		if got, err := readAll(bytes.NewReader(data)); err != nil || !reflect.DeepEqual(got, sample) {
			t.Errorf("got %+v and %v from\n%s", got, err, data)
		}
	}
}

func TestEveryEventAndActionCanBeRecorded(t *testing.T) {
	for _, file := range []string{"events.go", "actions.go", "settings.go"} {
		source, err := os.ReadFile("../../core/routing/" + file)
		found := regexp.MustCompile(`func \((\w+)\) (event|action|kind)\(\)`).FindAllSubmatch(source, -1)
		if len(found) == 0 {
			t.Fatalf("%s has no types: %v", file, err)
		}
		for _, method := range found {
			if kinds[string(method[1])] == nil {
				t.Errorf("%s is missing", method[1])
			}
		}
	}
}

const (
	header = `{"format":"plait-recording","version":1}` + "\n"
	begun  = header + `{"now_ns":5,"event":{"Start":{}}}` + "\n"
)

var damaged = map[string]string{
	"":                                   "no recording",
	"{}\n":                               "no recording",
	strings.Replace(header, "1", "2", 1): "version 2",
	begun:                                "line 3: it is cut short",
	begun + `{"end":"x"}`:                "cut short",
	begun + "{}\n":                       "either an event or an end",
	begun + `{"end":"x"} {}` + "\n":      "something follows",
	header + `{"event":{"Inspect":{}}}` + "\n":                       "must be Start",
	header + `{"event":{"Start":{"Settings":{"a":null}}}}` + "\n":    "one name",
	begun + `{"now_ns":5,"event":{"Start":{}}}` + "\n":               "and no other",
	begun + `{"event":{"Inspect":{}}}` + "\n":                        "backwards",
	begun + `{"event":{"Send":{}}}` + "\n":                           `no Event called "Send"`,
	begun + `{"event":{"Demand":{"Urgent":true}}}` + "\n":            "later release",
	begun + `{"event":{"Inspect":{}},"actions":[{"Fly":{}}]}` + "\n": `no Action called "Fly"`,
}

func TestADamagedRecordingIsRefusedWithItsCause(t *testing.T) {
	expect := func(text, says string) {
		t.Helper()
		if _, err := readAll(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%.200q gave %v, want %q", text, err, says)
		}
	}
	for text, says := range damaged {
		expect(text, says)
	}
	expect(begun+strings.Repeat(" ", MaxLine)+"\n", "longer than 8 MiB")

	r, err := NewReader(strings.NewReader(begun))
	if err != nil {
		t.Fatal(err)
	}
	r.size = MaxSize - 1
	if _, err := r.Next(); !errors.Is(err, ErrTooLarge) {
		t.Errorf("past the limit, got %v", err)
	}
	if size := len(EndLine(strings.Repeat("\x00", 1<<16))); size > EndRoom {
		t.Errorf("a last line has %d bytes", size)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(write(f, sample))
	for text := range damaged {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		steps, _ := readAll(bytes.NewReader(data))
		for _, step := range steps {
			if text := describe(step.Event) + strings.Join(describeAll(step.Actions), ""); strings.ContainsAny(text, "\n\x1b") {
				t.Errorf("%q is not one plain line", text)
			}
		}
		if again, err := readAll(bytes.NewReader(write(t, steps))); err != nil || !reflect.DeepEqual(again, steps) {
			t.Errorf("%+v came back as %+v, with %v", steps, again, err)
		}
	})
}

// parrot answers as the sample does, but for what edit changes.
type parrot struct {
	at   int
	edit func(at int, event routing.Event, actions []routing.Action) []routing.Action
}

func (p *parrot) Handle(now time.Duration, event routing.Event) []routing.Action {
	step := sample[p.at]
	if p.at++; now != step.Now {
		panic("the wrong time")
	}
	return p.edit(p.at, event, slices.Clone(step.Actions))
}

func replaySample(t *testing.T, settings []routing.Setting, edit func(int, routing.Event, []routing.Action) []routing.Action) (Outcome, error) {
	t.Helper()
	r, err := NewReader(bytes.NewReader(write(t, sample)))
	if err != nil {
		t.Fatal(err)
	}
	return Replay(t.Context(), r, routing.Definition{Settings: settings, New: func() routing.Strategy { return &parrot{edit: edit} }})
}

func TestReplayFindsTheFirstDifference(t *testing.T) {
	type actions = []routing.Action
	route := sample[1].Actions[0]
	for name, c := range map[string]struct {
		at      int
		answer  actions
		verdict Verdict
		want    Finding
	}{
		"empty is nil":       {2, actions{route, routing.Send{To: 2}}, Same, Finding{}},
		"nothing to compare": {5, actions{route}, Same, Finding{}},
		"another field": {2, actions{route, routing.Send{To: 2, Data: []byte{1}}}, Differs,
			Finding{Agreed: 1, Recorded: []string{"Send{To: 2}"}, Replayed: []string{`Send{To: 2, Data: "\x01"}`}}},
		"one fewer": {2, actions{route}, Differs, Finding{Agreed: 1, Recorded: []string{"Send{To: 2}"}, Replayed: []string{}}},
		"another order": {2, actions{routing.Send{To: 2}, route}, Differs,
			Finding{Reordered: true, Recorded: []string{describe(route), "Send{To: 2}"}, Replayed: []string{"Send{To: 2}", describe(route)}}},
	} {
		outcome, err := replaySample(t, nil, func(at int, _ routing.Event, recorded actions) actions {
			if at == c.at {
				return c.answer
			}
			return recorded
		})
		if f := outcome.Finding; err != nil || outcome.Verdict != c.verdict || (f == nil) != (c.verdict == Same) {
			t.Errorf("%s: got %+v and %v", name, outcome, err)
		} else if f != nil {
			if c.want.Moment, c.want.Before = f.Moment, f.Before; outcome.Events != c.at || len(f.Before) != c.at-1 || !reflect.DeepEqual(*f, c.want) {
				t.Errorf("%s: at event %d, got %+v", name, outcome.Events, *f)
			}
		}
	}
}

func TestReplayGivesABuildItsOwnSettingsAndSurvivesItsPanic(t *testing.T) {
	declared := []routing.Setting{{Name: "metric", Default: routing.Text("cost")}, {Name: "novel", Default: routing.Int(3)}}
	outcome, err := replaySample(t, declared, func(_ int, event routing.Event, _ []routing.Action) []routing.Action {
		panic(describe(event))
	})
	if err != nil || outcome.Verdict != Fails || !strings.Contains(outcome.Finding.Failure, `Settings: {"metric": "hops", "novel": 3}`) {
		t.Errorf("got %+v and %v", outcome.Finding, err)
	}
	declared[0].Default = routing.Int(1)
	if _, err := replaySample(t, declared, nil); err == nil || !strings.Contains(err.Error(), "metric must be a whole number") {
		t.Errorf("got %v", err)
	}
}

func TestALongActionIsShownWhereItDiffers(t *testing.T) {
	long := strings.Repeat("é", 5000)
	shown := excerpts([]string{"Send{" + long + "HERE" + long}, []string{"Send{" + long + "there"})[0]
	if !strings.HasPrefix(shown, "Send{") || !strings.Contains(shown, "HERE") || len([]rune(shown)) > width+1 {
		t.Errorf("got %s", shown)
	}
}
