package config

import (
	"errors"
	"io/fs"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

var definitions = []routing.Definition{{Name: "plain"}, {Name: "tuned", Settings: []routing.Setting{
	{Name: "eager", Default: routing.Bool(false)},
	{Name: "fanout", Default: routing.Int(3), Min: routing.Int(1), Max: routing.Int(8)},
	{Name: "weight", Default: routing.Float(0.5)},
	{Name: "period", Default: routing.Duration(time.Second), Min: routing.Duration(time.Millisecond)},
	{Name: "metric", Default: routing.Text("latency"), Choices: []string{"latency", "ETX"}},
	{Name: "note", Default: routing.Text("")},
	{Name: "avoid", Default: routing.List{"x"}},
}}}

func TestResolveGivesEachSettingItsDeclaredType(t *testing.T) {
	got, err := mustParse(t, `strategy "Tuned" {
  Eager  = "yes"
  weight = 2
  period = "500 MS"
  metric = "etx"
  note   = " As Typed "
  avoid  = ["a", 7]
}
strategy "plain" {}`).Resolve(definitions)
	check(t, err)
	equal(t, got, map[string]routing.Settings{"plain": {}, "tuned": {
		"eager": routing.Bool(true), "fanout": routing.Int(3), "weight": routing.Float(2), "period": routing.Duration(500 * time.Millisecond),
		"metric": routing.Text("ETX"), "note": routing.Text(" As Typed "), "avoid": routing.List{"a", "7"},
	}})
}

func TestResolveErrorsJoinThoseOfLoadInOrder(t *testing.T) {
	c, loadErr := parse(`strategy "plian" {}
bogus = 1
strategy "tuned" {
  fanuot = 2
  fanout = 9
  note   = env("NOT_SET")
  period = 5
  weight = "1,5"
  avoid  = [[]]
}
strategy "plain" { speed = 1 }`)
	_, resolveErr := c.Resolve(definitions)
	err := Join(nil, resolveErr, loadErr, fs.ErrClosed)
	wantProblems(t, err, `:1: unknown strategy "plian"; did you mean "plain"?`, `:2: unknown setting "bogus"`,
		`:4: unknown setting "fanuot" in strategy "tuned"; did you mean "fanout"?`, ":5: strategy \"tuned\": fanout must be at most 8", ":6: note: environment",
		`:7: period: 5 has no unit; did you mean "5s" or "5ms"?`, ":8: weight: a number belongs here", ":9: avoid: a string belongs here", ":11: unknown setting \"speed\"")
	if !errors.Is(err, fs.ErrClosed) || Join(nil, nil) != nil {
		t.Error("Join does not treat other errors as errors.Join does")
	}
}

func TestResolveLeavesOutAPluginThatWasNotStarted(t *testing.T) {
	for _, plugin := range []string{`plugin "mine" { command = "p" }`, `plugin "mine" {}`, `plugin 'mine' {}`} {
		c, _ := parse("strategy \"mine\" { x = 1 }\n" + plugin)
		got, err := c.Resolve(definitions)
		check(t, err)
		equal(t, len(got), 0)
	}
}

func TestPluginFailuresPointAtItsBlock(t *testing.T) {
	c := mustParse(t, "strategy \"plain\" {}\nplugin \"plain\" { command = \"p\" }")
	_, err := c.Resolve(append([]routing.Definition{{Name: "plain"}}, definitions...))
	wantProblems(t, err, `:2: there is already a strategy named "plain"`)
	wantProblems(t, c.PluginError("plain", errors.New("it crashed")), ":2: it crashed")
}

func TestResolveChecksAnEmbeddersSettings(t *testing.T) {
	c := Default("/n")
	c.Strategies = []Strategy{{Name: "tuned", Settings: routing.Settings{"fanout": routing.Int(5)}}}
	got, err := c.Resolve(definitions)
	check(t, err)
	equal(t, [2]int{got["tuned"].Int("fanout"), len(got["tuned"])}, [2]int{5, 7})

	c.Strategies = []Strategy{{Name: "tuned", Settings: routing.Settings{"fanout": routing.Text("5"), "perod": nil}}, {Name: "other"}}
	_, err = c.Resolve(definitions)
	wantProblems(t, err, "fanout must be a whole number", `did you mean "period"?`, "the choices are plain, tuned")
}
