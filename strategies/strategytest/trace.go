package strategytest

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	maxTrace   = 2000 // lines; the latest are kept
	shownBytes = 64   // of a message or a record
	shownRunes = 400  // of an event, an action or a table
)

// trace is the log of a trial. A nil one records nothing.
type trace struct {
	lines   []string
	dropped int
}

func (r *trace) add(stamp, text string) {
	if r.lines = append(r.lines, fmt.Sprintf("%11s  %.*s", stamp, shownRunes, text)); len(r.lines) > maxTrace {
		r.lines, r.dropped = r.lines[1:], r.dropped+1
	}
}

func stamp(now time.Duration) string { return fmt.Sprintf("%.4fs", now.Seconds()) }

func (r *trace) note(now time.Duration, text string) {
	if r != nil {
		r.add(stamp(now), "--- "+text)
	}
}

func (r *trace) event(now time.Duration, node routing.NodeID, event routing.Event) {
	if r != nil {
		r.add(stamp(now), fmt.Sprintf("node %d: %s", node, show(event)))
	}
}

func (r *trace) actions(actions []routing.Action) {
	if r != nil {
		for _, a := range actions {
			r.add("", "  → "+show(a))
		}
	}
}

func (r *trace) table(n *node) {
	if r != nil {
		r.add("", "  "+n.table())
	}
}

// upToNow returns the lines so far, and then every node's table.
func (r *trace) upToNow(now time.Duration, nodes map[routing.NodeID]*node) []string {
	if r == nil {
		return nil
	}
	end := &trace{}
	end.note(now, "the end")
	for _, id := range slices.Sorted(maps.Keys(nodes)) {
		end.table(nodes[id])
	}
	var start []string
	if r.dropped > 0 {
		start = []string{fmt.Sprintf("(%d earlier lines)", r.dropped)}
	}
	return slices.Concat(start, r.lines, end.lines)
}

func (n *node) table() string {
	var entries []string
	for _, destination := range slices.Sorted(maps.Keys(n.routes)) {
		entries = append(entries, fmt.Sprintf("%d via %s", destination, n.routes[destination]))
	}
	for _, from := range slices.SortedFunc(maps.Keys(n.labels), func(a, b hop) int {
		return cmp.Or(cmp.Compare(a.node, b.node), cmp.Compare(a.label, b.label))
	}) {
		entries = append(entries, fmt.Sprintf("from %s to %s", from, n.labels[from]))
	}
	return fmt.Sprintf("table of %d: %s", n.id, cmp.Or(strings.Join(entries, ", "), "empty"))
}

func (h hop) String() string {
	switch {
	case h.node == routing.Nobody:
		return "here"
	case h.label == 0:
		return fmt.Sprint(h.node)
	}
	return fmt.Sprintf("%d label %d", h.node, h.label)
}

func typeName[T any](value T) string { return strings.TrimPrefix(fmt.Sprintf("%T", value), "routing.") }

// show prints an event or an action, without the fields that are not set.
func show[T any](value T) string {
	v := reflect.ValueOf(value)
	switch {
	case !v.IsValid():
		return "nothing"
	case v.Kind() != reflect.Struct:
		return typeName(value)
	}
	var fields []string
	for field, content := range v.Fields() {
		if !field.IsExported() {
			continue
		}
		text := ""
		switch c := content.Interface().(type) {
		case []byte:
			text = showBytes(c)
		case routing.Timer:
			text = fmt.Sprint(c)
		case routing.Alternates:
			text = spell(c.List(), " ")
		case string:
			text = fmt.Sprintf("%q", c)
		default:
			if !content.IsZero() {
				text = printable(fmt.Sprintf("%+v", c))
			}
		}
		if text != "" {
			fields = append(fields, field.Name+": "+text)
		}
	}
	return fmt.Sprintf("%s{%.*s}", typeName(value), shownRunes, strings.Join(fields, ", "))
}

// printable keeps what a strategy wrote from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return utf8.RuneError
	}, text)
}

// showBytes gives text as text, and all else in hex.
func showBytes(data []byte) string {
	start := data[:min(len(data), shownBytes)]
	text := fmt.Sprintf("0x%x", start)
	if len(data) == 0 || len(data) > 4 && !slices.ContainsFunc(start, func(b byte) bool { return b < ' ' || b > '~' }) {
		text = fmt.Sprintf("%q", start)
	}
	if len(start) < len(data) {
		text += fmt.Sprintf("… (%d bytes)", len(data))
	}
	return text
}
