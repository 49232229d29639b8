package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/plait-mesh/plait/transport/atomicfile"
)

func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "manual DIR",
		Short:   "Write a man page for each command",
		Example: "  plait manual ~/.local/share/man/man1",
		Hidden:  true,
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			date, err := manualDate()
			if err == nil {
				err = os.MkdirAll(args[0], 0o755)
			}
			if err == nil {
				err = writeManual(args[0], cmd.Root(), date)
			}
			if err != nil {
				return fmt.Errorf("write the man pages: %w", err)
			}
			return nil
		},
	}
}

// manualDate is today, unless a reproducible build names another day.
func manualDate() (time.Time, error) {
	epoch := os.Getenv("SOURCE_DATE_EPOCH")
	if epoch == "" {
		return time.Now(), nil
	}
	seconds, err := strconv.ParseInt(epoch, 10, 64)
	if err != nil {
		return time.Time{}, fmt.Errorf("SOURCE_DATE_EPOCH is %q, not a number of seconds", epoch)
	}
	return time.Unix(seconds, 0).UTC(), nil
}

// writeManual writes the pages of a command and of all below it.
func writeManual(dir string, cmd *cobra.Command, date time.Time) error {
	for _, child := range documented(cmd) {
		if err := writeManual(dir, child, date); err != nil {
			return err
		}
	}
	return atomicfile.Write(filepath.Join(dir, pageName(cmd)+".1"), []byte(manPage(cmd, date)), 0o644)
}

func documented(parent *cobra.Command) []*cobra.Command {
	return slices.DeleteFunc(slices.Clone(parent.Commands()), func(c *cobra.Command) bool { return !c.IsAvailableCommand() })
}

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

// manPage is a command's help in the macros of man(7).
func manPage(cmd *cobra.Command, date time.Time) string {
	cmd.InitDefaultHelpFlag()
	var related []string
	if cmd.HasParent() {
		related = append(related, ".BR "+roff(pageName(cmd.Parent()))+" (1)")
	}
	for _, child := range documented(cmd) {
		related = append(related, ".BR "+roff(pageName(child))+" (1)")
	}
	description := cmd.Long
	if description == "" {
		description = cmd.Short + "."
	}

	var page strings.Builder
	fmt.Fprintf(&page, ".TH %s 1 %s \"Plait %s\" \"Plait Manual\"\n.nh\n.ad l\n",
		roff(strings.ToUpper(pageName(cmd))), date.Format(time.DateOnly), roff(version()))
	for _, section := range [][2]string{
		{"NAME", roff(pageName(cmd) + " - " + cmd.Short)},
		{"SYNOPSIS", `\fB` + roff(cmd.UseLine()) + `\fR`},
		{"DESCRIPTION", roffParagraphs(description)},
		{"OPTIONS", roffFlags(cmd.NonInheritedFlags())},
		{"OPTIONS INHERITED FROM PARENT COMMANDS", roffFlags(cmd.InheritedFlags())},
		{"EXAMPLE", roffParagraphs(cmd.Example)},
		{"SEE ALSO", strings.Join(related, ",\n")},
	} {
		if section[1] != "" {
			fmt.Fprintf(&page, ".SH %s\n%s\n", section[0], section[1])
		}
	}
	return page.String()
}

// roffParagraphs fills prose, and leaves indented lines as they are laid out.
func roffParagraphs(text string) string {
	var lines []string
	literal := false
	for line := range strings.Lines(strings.TrimRight(text, "\n")) {
		line = strings.TrimRight(line, " \n")
		if indented := strings.IndexFunc(line, unicode.IsSpace) == 0; indented && !literal {
			lines, literal = append(lines, ".EX"), true
		} else if !indented && literal {
			lines, literal = append(lines, ".EE"), false
		}
		if line == "" {
			lines = append(lines, ".PP")
		} else {
			lines = append(lines, roff(line))
		}
	}
	if literal {
		lines = append(lines, ".EE")
	}
	return strings.Join(lines, "\n")
}

func roffFlags(flags *pflag.FlagSet) string {
	var items []string
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Hidden {
			return
		}
		term := `\fB` + roff("--"+f.Name) + `\fR`
		if f.Shorthand != "" {
			term = `\fB` + roff("-"+f.Shorthand) + `\fR, ` + term
		}
		value, usage := pflag.UnquoteUsage(f)
		if f.NoOptDefVal == "" {
			term += ` \fI` + roff(value) + `\fR`
		}
		if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, f.DefValue) {
			usage += " (default " + f.DefValue + ")"
		}
		items = append(items, ".TP\n"+term+"\n"+roff(usage))
	})
	return strings.Join(items, "\n")
}

// roff escapes one line, so that it is printed as it is, and can be pasted into a shell.
func roff(line string) string {
	var escaped strings.Builder
	for i, r := range line {
		switch glyph, special := roffGlyphs[r]; {
		case special:
			escaped.WriteString(glyph)
		case r == '.' && i == 0:
			escaped.WriteString(`\&.`)
		case r > unicode.MaxASCII:
			fmt.Fprintf(&escaped, `\[u%04X]`, r)
		default:
			escaped.WriteRune(r)
		}
	}
	return escaped.String()
}

var roffGlyphs = map[rune]string{'\\': `\e`, '-': `\-`, '\'': `\(aq`, '"': `\(dq`, '`': `\(ga`, '~': `\(ti`, '^': `\(ha`, '\n': " "}
