package main

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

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
		err := run(node, args)
		if *socket == "" || *path != "" {
			warnOfOtherFiles(cmd, node, findConfig(*path))
		}
		return err
	}
	return cmd
}

// warnOfOtherFiles tells if the running node's config is not made of the files
// that path names. It says nothing if no node answers at once.
func warnOfOtherFiles(cmd *cobra.Command, node control.Client, path string) {
	ctx, cancel := context.WithTimeout(cmd.Context(), 2*time.Second)
	defer cancel()
	running, err := control.Get[[]string](ctx, node, "files")
	if err != nil || len(running) == 0 {
		return
	}
	named := config.Sources(path)
	if unread := filesNotIn(running, named); len(unread) > 0 {
		printWarning(cmd, `the running node has not read %s; run "plait reload" if that is new, or else restart the node with -c %s`, strings.Join(unread, ", "), shellWords(path))
	}
	// The node's files include those that file() read.
	running = slices.DeleteFunc(running, func(file string) bool { return !strings.EqualFold(filepath.Ext(file), ".hcl") })
	if unnamed := filesNotIn(named, running); len(unnamed) > 0 && len(named) > 0 {
		printWarning(cmd, "the running node has read %s, which is not part of the config %s", strings.Join(unnamed, ", "), path)
	}
}

// filesNotIn returns those of files that are none of known, by any path.
func filesNotIn(known, files []string) []string {
	return slices.DeleteFunc(slices.Clone(files), func(file string) bool {
		return slices.Contains(known, file) || slices.ContainsFunc(known, func(other string) bool { return sameFile(file, other) })
	})
}

// sameFile goes by the name if a folder is missing, as a container's is outside it.
func sameFile(a, b string) bool {
	for _, path := range []string{a, b} {
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return filepath.Base(a) == filepath.Base(b)
		}
	}
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return os.SameFile(first, second)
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

// withJSONOnFailure has a command with --json that fails before it has printed anything print what instead returns.
func withJSONOnFailure[T any](cmd *cobra.Command, instead func(target string, err error) T) *cobra.Command {
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if asJSON, _ := cmd.Flags().GetBool("json"); !asJSON {
			return run(cmd, args)
		}
		var printed bytes.Buffer
		out := cmd.OutOrStdout()
		cmd.SetOut(&printed)
		err := run(cmd, args)
		if err != nil && printed.Len() == 0 {
			_ = printJSON(&printed, instead(args[0], err))
		}
		_, writeErr := printed.WriteTo(out)
		return cmp.Or(err, writeErr)
	}
	return cmd
}
