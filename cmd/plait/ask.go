package main

import (
	"cmp"
	"io"
	"net/url"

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
			if node.Socket, err = config.Socket(findConfig(*path)); err != nil {
				return err
			}
		}
		return run(node, args)
	}
	return cmd
}

// withAnswer makes cmd one that prints a node's answer: by show, or with --json as it is.
func withAnswer[T any](cmd *cobra.Command, ask func(control.Client, []string) (T, error), show func(*textTable, T) error) *cobra.Command {
	asJSON := addJSONFlag(cmd)
	return withNode(cmd, func(node control.Client, args []string) error {
		answer, err := ask(node, args)
		if err != nil {
			return err
		}
		if !*asJSON {
			table := newTextTable(cmd.OutOrStdout())
			return cmp.Or(show(table, answer), table.flush())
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

// askByName asks the node the command's own question, about its one argument.
func askByName[T any](cmd *cobra.Command) func(control.Client, []string) (T, error) {
	return func(node control.Client, args []string) (T, error) {
		return control.Get[T](cmd.Context(), node, cmd.Name()+"?name="+url.QueryEscape(args[0]))
	}
}
