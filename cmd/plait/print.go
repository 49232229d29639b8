package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/spf13/cobra"
)

func addJSONFlag(cmd *cobra.Command) *bool { return cmd.Flags().Bool("json", false, "print JSON") }

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

func printWarning(cmd *cobra.Command, format string, args ...any) {
	fmt.Fprintf(cmd.ErrOrStderr(), "warning: %s\n", fmt.Sprintf(format, args...))
}

// textTable lines up columns. What other nodes and plugins wrote stays plain text
// in it. A row of one cell, or of none, starts the columns afresh.
type textTable struct {
	out     io.Writer
	columns *tabwriter.Writer
	aligned bytes.Buffer
}

func newTextTable(out io.Writer) *textTable {
	t := &textTable{out: out}
	t.columns = tabwriter.NewWriter(&t.aligned, 0, 0, 2, ' ', 0)
	return t
}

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
	fmt.Fprintln(t.columns, strings.Join(plain, "\t"))
}

var trailingSpaces = regexp.MustCompile(`(?m) +$`)

// flush writes the table, without the padding before an empty last cell.
func (t *textTable) flush() error {
	_ = t.columns.Flush() // it writes to memory
	_, err := t.out.Write(trailingSpaces.ReplaceAll(t.aligned.Bytes(), nil))
	return err
}

func milliseconds(ms float64) string { return fmt.Sprintf("%.2f ms", ms) }

func age(since time.Time) string { return time.Since(since).Round(time.Second).String() }

func byteSize(bytes uint64) string {
	size, units := float64(bytes), []string{"B", "kB", "MB", "GB", "TB", "PB", "EB"}
	for ; size >= 999.5; size /= 1000 {
		units = units[1:]
	}
	return fmt.Sprintf("%.3g %s", size, units[0])
}

// spellAll is never nil, so that JSON has [] for it.
func spellAll[T fmt.Stringer](values []T) []string {
	texts := make([]string, len(values))
	for i, value := range values {
		texts[i] = value.String()
	}
	return texts
}

var plainWord = regexp.MustCompile(`^[\w./:=,+-]+$`)

// shellWords spells words so that a shell reads them back unchanged.
func shellWords(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		if quoted[i] = word; !plainWord.MatchString(word) {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}
