package contract_test

import (
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/internal/strategy/contract"
	"github.com/plait-mesh/plait/core/routing"
)

// expect fails unless err contains want, or is nil where want is empty.
func expect(t *testing.T, what string, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want %q", what, err, want)
	}
}

func TestDefinition(t *testing.T) {
	create := func() routing.Strategy { return nil }
	with := func(settings ...routing.Setting) routing.Definition {
		return routing.Definition{Name: "my-1_st", New: create, Settings: settings}
	}
	one := routing.Int(1)
	for want, d := range map[string]routing.Definition{
		"":                       with(routing.Setting{Name: "a_1", Default: one, Min: one, Max: one}),
		`name "" must`:           {New: create},
		`name "Mine" must`:       {Name: "Mine", New: create},
		"1 to 32":                {Name: strings.Repeat("a", 33), New: create},
		"no New":                 {Name: "mine"},
		"must set Members":       {Name: "mine", New: create, Refuses: true},
		"negative":               {Name: "mine", New: create, Warmup: -1},
		"the limit is 256":       with(make([]routing.Setting, 257)...),
		`setting name "a-b"`:     with(routing.Setting{Name: "a-b", Default: one}),
		"declared twice":         with(routing.Setting{Name: "a", Default: one}, routing.Setting{Name: "a", Default: one}),
		"without a default":      with(routing.Setting{Name: "a"}),
		"at least 2":             with(routing.Setting{Name: "a", Default: one, Min: routing.Int(2)}),
		"is not a string":        with(routing.Setting{Name: "a", Default: one, Choices: []string{"1"}}),
		"is a routing.Float":     with(routing.Setting{Name: "a", Default: one, Max: routing.Float(2)}),
		"neither a number nor a": with(routing.Setting{Name: "a", Default: routing.Text(""), Max: routing.Text("z")}),
	} {
		expect(t, d.Name, contract.CheckDefinition(d), want)
	}
}

func TestAction(t *testing.T) {
	const self, near, far = 1, 2, 3
	up := func(n routing.NodeID) bool { return n == near }
	grid := func(columns []string, rows ...[]string) routing.Report {
		return routing.Report{Tables: []routing.Table{{Title: "t", Columns: columns, Rows: rows}}}
	}
	for want, actions := range map[string][]routing.Action{
		"": {
			routing.Send{To: near, Data: make([]byte, routing.MaxMessage)},
			routing.Publish{Data: make([]byte, routing.MaxRecord)},
			routing.SetBeacon{Data: make([]byte, routing.MaxBeacon)},
			routing.Forget{Node: far}, routing.SetTimer{}, routing.CancelTimer{},
			routing.SetRoute{Destination: far, Via: near}, routing.DropRoute{Destination: far},
			routing.SetLabel{From: near, In: 1}, routing.SetLabel{From: far, In: 1, To: near}, routing.DropLabel{From: far, In: 1},
			routing.Unreachable{Destination: far},
			routing.Disconnect{Node: far}, routing.Connect{Node: far}, routing.Connect{Endpoint: "[2001:db8::1]:7524"},
			grid([]string{"a"}, []string{"b"}),
		},
		"node 3 is not a neighbour": {
			routing.Send{To: far}, routing.SetRoute{Destination: far, Via: far}, routing.SetLabel{From: near, In: 1, To: far},
		},
		"over the limit": {
			routing.Send{To: near, Data: make([]byte, routing.MaxMessage+1)},
			routing.Publish{Data: make([]byte, routing.MaxRecord+1)},
			routing.SetBeacon{Data: make([]byte, routing.MaxBeacon+1)},
			grid([]string{"a"}, []string{strings.Repeat("x", routing.MaxReport)}),
			grid(make([]string, routing.MaxReport+1)),
		},
		"this node itself": {
			routing.Forget{Node: self}, routing.SetRoute{Destination: self, Via: near},
			routing.Unreachable{Destination: self}, routing.Connect{Node: self}, routing.Disconnect{Node: self}, routing.SetLabel{From: self, In: 1},
		},
		"no node has the id": {routing.SetRoute{Via: near}, routing.Forget{Node: routing.Everyone}, routing.Connect{Node: routing.Everyone}, routing.Disconnect{}},
		"negative": {
			routing.SetTimer{After: -1}, routing.SetRoute{Destination: far, Via: near, Idle: -1},
			routing.SetLabel{From: near, In: 1, Idle: -1}, routing.Unreachable{Destination: far, For: -1},
		},
		"SetLabel: label 0": {routing.SetLabel{From: near}},
		"neither a node":    {routing.Connect{}},
		"not a host:port": {
			routing.Connect{Endpoint: "host"}, routing.Connect{Node: far, Endpoint: ":1"},
			routing.Connect{Endpoint: "host:65536"}, routing.Connect{Endpoint: strings.Repeat("h", 300) + ":1"},
		},
		"0 cells for 1 columns": {grid([]string{"a"}, nil)},
		"share name":            {routing.Report{Shares: []routing.Share{{Name: "No"}}}},
		"a part of 2":           {routing.Report{Shares: []routing.Share{{Name: "a", Part: 2, Whole: 1}}}},
		"not an action":         {nil, &routing.Send{To: near}},
	} {
		for _, a := range actions {
			expect(t, "action", contract.CheckAction(a, self, up), want)
		}
	}
}
