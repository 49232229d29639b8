package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/hashicorp/hcl/v2"
)

const (
	maxProblems = 100
	// These are in characters.
	maxMessage = 2000
	maxExcerpt = 120
)

// Problem is one mistake in a config.
type Problem struct {
	// File is empty for a value that came from no file.
	File string
	// Line and Column count from 1, and are 0 if no one line is at fault.
	Line, Column int
	Message      string
	// Source is that line, or for a long line the part around Column.
	Source string

	// mark and width place the fault within Source, in characters.
	mark, width int
}

// String gives the position and message, then the source line with the fault marked.
func (p Problem) String() string {
	switch {
	case p.File == "":
		return p.Message
	case p.Line == 0:
		return printable(p.File) + ": " + p.Message
	}
	return fmt.Sprintf("%s:%d:%d: %s\n%5d | %s\n      | %s%s", printable(p.File), p.Line, p.Column, p.Message,
		p.Line, p.Source, strings.Repeat(" ", p.mark), strings.Repeat("^", max(p.width, 1)))
}

// Errors is all that is wrong with a config.
type Errors struct {
	// Problems are in order of file and position. There are at most 100.
	Problems []Problem
	// Omitted counts the rest.
	Omitted int
}

func (e *Errors) Error() string {
	if len(e.Problems) == 1 {
		return e.Problems[0].String()
	}
	var text strings.Builder
	fmt.Fprintf(&text, "the config has %d errors:", len(e.Problems)+e.Omitted)
	for _, p := range e.Problems {
		text.WriteString("\n" + p.String())
	}
	if e.Omitted > 0 {
		fmt.Fprintf(&text, "\nand %d more", e.Omitted)
	}
	return text.String()
}

// Join is [errors.Join], except that it merges each [*Errors] into one, in
// order. It puts those of [Load] and [Config.Resolve] in a single report.
func Join(errs ...error) error {
	var merged Errors
	var others []error
	for _, err := range errs {
		if e, ok := err.(*Errors); ok { //nolint:errorlint // merging a wrapped one would lose what wraps it
			merged.Problems = append(merged.Problems, e.Problems...)
			merged.Omitted += e.Omitted
		} else if err != nil {
			others = append(others, err)
		}
	}
	if len(others) == 0 {
		return merged.err()
	}
	return errors.Join(merged.err(), errors.Join(others...))
}

// err puts the problems in order, and returns nil if there are none.
func (e Errors) err() error {
	if len(e.Problems) == 0 {
		return nil
	}
	slices.SortStableFunc(e.Problems, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column))
	})
	if e.Problems = slices.Compact(e.Problems); len(e.Problems) > maxProblems {
		e.Omitted += len(e.Problems) - maxProblems
		e.Problems = e.Problems[:maxProblems]
	}
	return &e
}

// fault is an error with a position.
type fault struct {
	at      hcl.Range
	message string
}

func faultf(at hcl.Range, format string, args ...any) *fault {
	return &fault{at: at, message: fmt.Sprintf(format, args...)}
}

// report collects problems, and quotes their lines from the text of each file.
type report struct {
	found Errors
	texts map[string]string
}

// full keeps a flood of problems from costing more than counting them.
func (r *report) full() bool { return len(r.found.Problems) >= 10*maxProblems }

func (r *report) count() int { return len(r.found.Problems) + r.found.Omitted }

func (r *report) addf(at hcl.Range, format string, args ...any) {
	if r.full() {
		r.found.Omitted++
		return
	}
	p := Problem{File: at.Filename, Line: at.Start.Line, Column: at.Start.Column, Message: printable(clip(fmt.Sprintf(format, args...), maxMessage))}
	if p.Line > 0 {
		before, after := around(r.texts[at.Filename], at.Start.Byte)
		head := []rune(before)
		if len(head) > maxExcerpt/2 {
			head = append([]rune("…"), head[len(head)-maxExcerpt/2:]...)
		}
		after = clip(after, maxExcerpt-len(head))
		p.Source = printable(string(head) + after)
		p.mark = len(head)
		p.width = len([]rune(within(after, at)))
	}
	r.found.Problems = append(r.found.Problems, p)
}

// excerpt returns the start of what stands at a position, which may reach past the end of the file.
func (r *report) excerpt(at hcl.Range) string {
	_, after := around(r.texts[at.Filename], at.Start.Byte)
	return within(after, at)
}

// within cuts text that starts at a position to its length.
func within(text string, at hcl.Range) string {
	return text[:max(0, min(len(text), at.End.Byte-at.Start.Byte))]
}

// around returns a bounded stretch of the line on each side of an offset.
func around(text string, offset int) (before, after string) {
	const reach = 4 * maxExcerpt
	offset = min(offset, len(text))
	before = text[max(0, offset-reach):offset]
	after, _, _ = strings.Cut(text[offset:min(len(text), offset+reach)], "\n")
	return before[strings.LastIndexByte(before, '\n')+1:], after
}

func clip(text string, characters int) string {
	for i := range text {
		if characters--; characters < 0 {
			return text[:i] + "…"
		}
	}
	return text
}

// printable keeps a file's content from driving the terminal, one character for one.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case !unicode.IsPrint(r):
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// place names an earlier position in a message.
func place(at hcl.Range) string { return fmt.Sprintf("%s:%d", at.Filename, at.Start.Line) }
