package fib

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

func TestRefusalsOutlastARestartUntilTheStrategyHasHadTimeToRepeatThem(t *testing.T) {
	table := New("policy", nil)
	e := table.Edit(0)
	do := func(now time.Duration, actions ...routing.Action) {
		t.Helper()
		for _, action := range actions {
			if err := e.Apply(now, action); err != nil {
				t.Fatal(err)
			}
		}
		e.Sweep(now)
		e.Commit(now)
	}
	expect := func(when string, two, three bool) {
		t.Helper()
		if table.Refuses(2) != two || table.Refuses(3) != three {
			t.Errorf("%s, 2 is refused: %t; 3: %t", when, table.Refuses(2), table.Refuses(3))
		}
	}
	do(0, routing.Refuse{Destination: 2}, routing.Refuse{Destination: 3}, routing.SetRoute{Destination: 2, Via: 2})
	do(time.Hour)
	expect("after an hour", true, true)

	e = table.Edit(time.Hour)
	do(time.Hour+rebuild-time.Second, routing.Refuse{Destination: 2})
	expect("soon after a restart", true, true)
	do(time.Hour + rebuild)
	expect("later", true, false)
	do(2*time.Hour, routing.Permit{Destination: 2})
	expect("after Permit", false, false)
}
