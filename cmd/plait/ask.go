package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/core/config"
)

// withNode makes cmd one that talks to a running node, found by -c or --socket.
func withNode(cmd *cobra.Command, run func(node control.Client, args []string) error) *cobra.Command {
	path := addConfigFlag(cmd)
	socket := cmd.Flags().String("socket", "", "`path` of the node's admin socket, in place of the one in its config")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		node := control.Client{Socket: *socket}
		if node.Socket == "" {
			var err error
			if node.Socket, err = config.Socket(config.Find(*path)); err != nil {
				return err
			}
		}
		return run(node, args)
	}
	return cmd
}

// withAnswer makes cmd one that prints a node's answer: by show, or with --json as it is.
func withAnswer[T any](cmd *cobra.Command, ask func(control.Client, []string) (T, error), show func(*textTable, T) error) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return withNode(cmd, func(node control.Client, args []string) error {
		answer, err := ask(node, args)
		if err != nil {
			return err
		}
		if !*asJSON {
			table := newTextTable(cmd.OutOrStdout())
			defer table.Flush()
			return show(table, answer)
		}
		if err := printJSON(cmd.OutOrStdout(), answer); err != nil {
			return err
		}
		return show(newTextTable(io.Discard), answer) // for its verdict
	})
}

// withListing is withAnswer for a question that takes no argument and cannot fail.
func withListing[T any](cmd *cobra.Command, show func(*textTable, T)) *cobra.Command {
	cmd.Args = cobra.NoArgs
	ask := func(node control.Client, _ []string) (T, error) {
		return control.Get[T](cmd.Context(), node, cmd.Name())
	}
	return withAnswer(cmd, ask, func(table *textTable, answer T) error {
		show(table, answer)
		return nil
	})
}

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// textTable lines up columns. What other nodes and plugins wrote stays plain text in it.
type textTable struct{ *tabwriter.Writer }

func newTextTable(w io.Writer) *textTable { return &textTable{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

func (t *textTable) row(cells ...string) {
	plain := make([]string, len(cells))
	for i, cell := range cells {
		plain[i] = strings.Map(func(r rune) rune {
			if unicode.IsPrint(r) {
				return r
			}
			return ' '
		}, cell)
	}
	fmt.Fprintln(t, strings.Join(plain, "\t"))
}

func milliseconds(ms float64) string { return fmt.Sprintf("%.2f ms", ms) }

func byteSize(bytes uint64) string {
	size, units := float64(bytes), []string{"B", "kB", "MB", "GB", "TB", "PB", "EB"}
	for ; size >= 999.5; size /= 1000 {
		units = units[1:]
	}
	return fmt.Sprintf("%.3g %s", size, units[0])
}
