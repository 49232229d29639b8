package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/status"
)

func inspectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "inspect STRATEGY",
		Short:   "Show a running strategy's state in its own terms",
		Example: "  plait inspect gossip\n  plait inspect tcup -c laptop --json",
		Args:    cobra.ExactArgs(1),
	}
	return withAnswer(cmd, askByName[status.Inspection](cmd), func(t *textTable, report status.Inspection) error {
		t.row("strategy", report.Strategy)
		for _, fact := range report.Facts {
			t.row(fact.Name, fact.Value)
		}
		for _, table := range report.Tables {
			t.row()
			if len(table.Rows) == 0 {
				t.row(table.Title + ": none")
				continue
			}
			t.row(table.Title + ":")
			heading := make([]string, len(table.Columns))
			for i, column := range table.Columns {
				heading[i] = strings.ToUpper(column)
			}
			t.row(heading...)
			for _, row := range table.Rows {
				t.row(row...)
			}
		}
		return nil
	})
}
