package main

import (
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies"
)

func strategiesCommand() *cobra.Command {
	var path string
	var asJSON *bool
	cmd := &cobra.Command{
		Use:   "strategies [NAME...]",
		Short: "List the routing strategies and their settings",
		Example: `  plait strategies
  plait strategies gossip --json
  plait strategies -c plait.hcl`,
		RunE: func(cmd *cobra.Command, names []string) error {
			known, err := pickStrategies(cmd, path, names)
			if err != nil {
				return err
			}
			defer known.close()
			if *asJSON {
				return writeStrategiesJSON(cmd.OutOrStdout(), known)
			}
			return writeStrategies(cmd.OutOrStdout(), known)
		},
	}
	cmd.Flags().StringVarP(&path, "config", "c", "", "`path` of a config whose plugins to list too (default none)")
	asJSON = addJSONFlag(cmd)
	return cmd
}

// pickStrategies keeps the named strategies, or with no names all. It reads a
// config, and starts its plugins, only if path names one.
func pickStrategies(cmd *cobra.Command, path string, names []string) (*resolvedConfig, error) {
	c := &resolvedConfig{Config: &config.Config{}, definitions: strategies.BuiltIn()}
	var err error
	if path != "" {
		if c, err = resolveConfig(cmd.Context(), path, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))); err != nil {
			return nil, err
		}
	}
	known := make([]string, len(c.definitions))
	for i, d := range c.definitions {
		known[i] = d.Name
	}
	if names, err = pickNames("strategy", names, known); err != nil {
		c.close()
		return nil, usageError{fmt.Errorf("%w, or a plugin from a config given with -c", err)}
	}
	picked := make([]routing.Definition, len(names))
	for i, name := range names {
		picked[i] = c.definitions[slices.Index(known, name)]
	}
	c.available, c.definitions = c.definitions, picked
	return c, nil
}

// writeStrategies gives each setting with its default, as a config would spell it.
func writeStrategies(w io.Writer, c *resolvedConfig) error {
	table := newTextTable(w)
	for i, d := range c.definitions {
		if i > 0 {
			table.row()
		}
		kind := ""
		if c.isPlugin(d.Name) {
			kind = " (plugin)"
		}
		table.row(d.Name + kind + ": " + d.Summary)
		for _, s := range d.Settings {
			table.row("  "+s.Name, "= "+s.Default.String(), s.Help+allowedValues(s))
		}
	}
	return table.flush()
}

func allowedValues(s routing.Setting) string {
	bare := func(v routing.Value) string { return strings.Trim(v.String(), `"`) }
	switch {
	case len(s.Choices) > 0:
		return " " + routing.List(s.Choices).String()
	case s.Min != nil && s.Max != nil:
		return fmt.Sprintf(" [%s to %s]", bare(s.Min), bare(s.Max))
	case s.Min != nil:
		return fmt.Sprintf(" [at least %s]", bare(s.Min))
	case s.Max != nil:
		return fmt.Sprintf(" [at most %s]", bare(s.Max))
	}
	return ""
}

func writeStrategiesJSON(w io.Writer, c *resolvedConfig) error {
	type setting struct {
		Name    string        `json:"name"`
		Type    string        `json:"type"`
		Help    string        `json:"help"`
		Default routing.Value `json:"default"`
		Min     routing.Value `json:"min,omitempty"`
		Max     routing.Value `json:"max,omitempty"`
		Choices []string      `json:"choices"`
	}
	type strategy struct {
		Name     string    `json:"name"`
		Summary  string    `json:"summary"`
		Plugin   bool      `json:"plugin"`
		Settings []setting `json:"settings"`
	}
	list := make([]strategy, len(c.definitions))
	for i, d := range c.definitions {
		list[i] = strategy{d.Name, d.Summary, c.isPlugin(d.Name), make([]setting, len(d.Settings))}
		for j, s := range d.Settings {
			kind := strings.ToLower(strings.TrimPrefix(fmt.Sprintf("%T", s.Default), "routing."))
			list[i].Settings[j] = setting{s.Name, kind, s.Help, forJSON(s.Default), forJSON(s.Min), forJSON(s.Max), append([]string{}, s.Choices...)}
		}
	}
	return printJSON(w, list)
}

// forJSON spells a duration as a config does, and makes no list null.
func forJSON(value routing.Value) routing.Value {
	switch v := value.(type) {
	case routing.Duration:
		return routing.Text(time.Duration(v).String())
	case routing.List:
		return append(routing.List{}, v...)
	}
	return value
}
