package eventfile_test

import (
	"context"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/sim/eventfile"
	"github.com/plait-mesh/plait/core/topology"
)

const second = time.Second

func read(text string) (*sim.Script, error) {
	g, _ := topology.Generate("ring:6", 1)
	g.Nodes[0].Label, g.Nodes[1].Label, g.Nodes[2].Label, g.Nodes[3].Label = "New York", "Twin", "Twin", "5"
	return eventfile.Read("e.hcl", strings.NewReader(text), g, []routing.Definition{{Name: "peis"}})
}

func sample(tb testing.TB) string {
	tb.Helper()
	data, err := os.ReadFile("testdata/trouble.hcl")
	if err != nil {
		tb.Fatal(err)
	}
	return string(data)
}

func TestEveryBlockIsRead(t *testing.T) {
	want := &sim.Script{
		Length: 90 * second, Newcomers: []string{"laptop"}, Flows: []sim.Flow{{Name: "voice", To: 3, Rate: 50, Size: 200}},
		Events: []sim.Event{
			{At: 10 * second, Kind: sim.CutLink, Nodes: []int{1, 2}},
			{At: 20 * second, Kind: sim.RestoreLink, Nodes: []int{1, 2}},
			{At: 30 * second, Kind: sim.DegradeLink, Nodes: []int{4, 5}, Loss: 0.1, Delay: 40 * time.Millisecond, Bandwidth: 2_000_000},
			{At: 40 * second, Kind: sim.RestartNode, Nodes: []int{2}},
			{At: 50 * second, Kind: sim.LeaveNode, Nodes: []int{1}, Silent: true},
			{At: 60 * second, Kind: sim.JoinNode, Nodes: []int{6, 0, 2}},
			{At: 70 * second, Kind: sim.SwitchStrategy, Strategy: routing.Definition{Name: "peis"}},
		},
	}
	typed := strings.NewReplacer("\n", "\r\n", `from = "0"`, `FROM = "New York"`, `"3"`, "3", `"10%"`, "0.1", "cut", "Cut", `"10s"`, `" 10 s"`, "true", `"yes"`)
	for _, text := range []string{sample(t), "\ufeff" + typed.Replace(sample(t))} {
		if got, err := read(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v and %v", got, err)
		}
	}
}

func TestAScriptOutlastsItsLastEvent(t *testing.T) {
	if s, err := read(`restart "5" { at = "1m" }`); err != nil || s.Length != 90*second || s.Events[0].Nodes[0] != 5 {
		t.Errorf("got %+v and %v", s, err)
	}
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"":                                                               "e.hcl:1: the file has no event",
		"\nversion = 2\nnovelty {}":                                      "e.hcl:2: the file is of version 2",
		"\n\nsnip {}":                                                    `e.hcl:3: unknown block "snip"`,
		`length = "1s"`:                                                  `unknown setting "length" in the file`,
		`cut "0" "1" {}`:                                                 `cut needs at, such as at = "10s"`,
		`cut "0" { at = "1s" }`:                                          `write cut "NODE" "NODE" { ... }`,
		`cut "0" "1" { at = 10 }`:                                        "at: a time with its unit",
		`cut "0" "1" { at = "2h" }`:                                      "out of range",
		`cut "0" "1" { at = "${env("T")}" }`:                             "one plain value",
		`cut "0" "1" { at = “1s” }`:                                      "curly quotes",
		`cut "0" "2" { at = "1s" }`:                                      `no link joins "0" and "2"`,
		`cut "0" "9" { at = "1s" }`:                                      `the topology has no node "9"`,
		`leave "new york" { at = "1s" }`:                                 `did you mean "New York"?`,
		`leave "Twin" { at = "1s" }`:                                     "several nodes have the label",
		`join "Nw York" { at = "1s" }`:                                   "is not in the topology",
		`switch "pies" { at = "1s" }`:                                    "the choices are peis",
		`degrade "0" "1" { at = "1s" }`:                                  "needs loss, delay or bandwidth",
		`degrade "0" "1" { loss = 20 }`:                                  `such as 0.2 or "20%"`,
		"traffic {\nfrom = 1\nto = 1\n}":                                 "two different nodes",
		"traffic {\nfrom = 01\nto = 2\n}":                                `no node "01"`,
		"duration = \"1s\"\nduration = \"2s\"":                           "e.hcl:2: duration is set twice",
		"x = " + strings.Repeat("(", 1000):                               "the file is nested deeper",
		strings.Repeat(" ", 1<<20+1):                                     "too large",
		"# caf\xe9":                                                      "not UTF-8",
		strings.Repeat("snip {}\n", 30):                                  "and 10 more",
		"duration = \"1s\"\nrestart \"0\" { at = \"2s\" }":               "e.hcl:2: this restart at 2s comes after the end",
		"restart \"0\" { at = \"2s\" }\nleave \"0\" { at = \"1s\" }":     `e.hcl:1: "0" does not run at 2s`,
		"join \"0\" { at = \"1s\" }\njoin \"0\" { at = \"2s\" }":         `e.hcl:2: "0" runs already`,
		"duration = \"1h\"\ntraffic {\nfrom = 1\nto = 2\nrate = 9000\n}": "lower a rate",
	} {
		if _, err := read(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q gave %v, want %q", text, err, want)
		}
	}
}

type mute struct{}

func (mute) Handle(time.Duration, routing.Event) []routing.Action { return nil }

// FuzzRead holds that the simulator takes whatever is read.
func FuzzRead(f *testing.F) {
	f.Add(sample(f))
	f.Add("join a {\nat = \"0s\"\npeers = 1\n}\ncut a \"1\" { at = \"1s\" }")
	g, _ := topology.Generate("ring:6", 1)
	d := routing.Definition{Name: "peis", New: func() routing.Strategy { return mute{} }}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := eventfile.Read("e.hcl", strings.NewReader(text), g, []routing.Definition{d})
		if err != nil {
			return
		}
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := sim.Run(ctx, g, d, sim.Scripted, sim.Options{Script: s}); !errors.Is(err, context.Canceled) {
			t.Errorf("the simulator says %v", err)
		}
	})
}
