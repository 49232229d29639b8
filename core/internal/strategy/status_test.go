package strategy

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

func TestReportsShowNamesForMentions(t *testing.T) {
	seven := routing.Mention(7)
	got := present("test", routing.Report{
		Facts:  []routing.Fact{{Name: seven, Value: seven + " and " + routing.Mention(8) + ", {node:99999999999} {node:}"}},
		Shares: []routing.Share{{Name: "found", Part: 1, Whole: 2}},
		Tables: []routing.Table{{Title: seven, Columns: []string{seven}, Rows: [][]string{{seven}}}, {}},
	}, func(id routing.NodeID) string { return fmt.Sprint("$", id) })
	want := status.Inspection{
		Strategy: "test",
		Facts:    []status.Fact{{Name: "$7", Value: "$7 and $8, {node:99999999999} {node:}"}, {Name: "found", Value: "1 of 2"}},
		Tables:   []status.Table{{Title: "$7", Columns: []string{"$7"}, Rows: [][]string{{"$7"}}}, {Columns: []string{}, Rows: [][]string{}}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}
