package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/report"
	"github.com/plait-mesh/plait/core/routing"
)

func strategiesCommand() *cobra.Command {
	var path string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "strategies [NAME...]",
		Short: "List the routing strategies and their settings",
		Example: `  plait strategies
  plait strategies gossip --json
  plait strategies -c plait.hcl`,
		RunE: func(cmd *cobra.Command, names []string) error {
			known, err := openCatalogue(cmd, path, names)
			if err != nil {
				return err
			}
			defer known.close()
			if asJSON {
				return known.writeJSON(cmd.OutOrStdout())
			}
			return known.writeText(cmd.OutOrStdout())
		},
	}
	cmd.Flags().StringVarP(&path, "config", "c", "", "`path` of a config whose plugins to list too (default none)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// writeText gives each setting with its default, as a config would spell it.
func (c *catalogue) writeText(w io.Writer) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for i, d := range c.definitions {
		if i > 0 {
			fmt.Fprintln(out)
		}
		kind := ""
		if c.plugins[d.Name] != nil {
			kind = " (plugin)"
		}
		fmt.Fprintf(out, "%s%s: %s\n", d.Name, kind, report.Printable(d.Summary))
		for _, s := range d.Settings {
			fmt.Fprintf(out, "  %s\t= %s\t%s%s\n", s.Name, s.Default, report.Printable(s.Help), allowedValues(s))
		}
	}
	return out.Flush()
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

func (c *catalogue) writeJSON(w io.Writer) error {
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
		list[i] = strategy{d.Name, d.Summary, c.plugins[d.Name] != nil, make([]setting, len(d.Settings))}
		for j, s := range d.Settings {
			kind := strings.ToLower(strings.TrimPrefix(fmt.Sprintf("%T", s.Default), "routing."))
			list[i].Settings[j] = setting{s.Name, kind, s.Help, forJSON(s.Default), forJSON(s.Min), forJSON(s.Max), append([]string{}, s.Choices...)}
		}
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(list)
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
