package topology

import (
	"fmt"
	"slices"
)

// warnings keeps the first warning of each kind, and counts the others.
type warnings []warning

type warning struct {
	lineError
	kind string
	more int
}

// add takes the arguments of [fmt.Sprintf] after the line and the kind.
func (w *warnings) add(line int, kind, format string, args ...any) {
	if i := slices.IndexFunc(*w, func(known warning) bool { return known.kind == kind }); i >= 0 {
		(*w)[i].more++
		return
	}
	*w = append(*w, warning{lineError: lineError{line, fmt.Sprintf(format, args...)}, kind: kind})
}

// spell words them for the file of this name.
func (w warnings) spell(name string) []string {
	var lines []string
	for _, first := range w {
		line := first.in(name)
		if first.more > 0 {
			line += fmt.Sprintf(" (and %d more like it)", first.more)
		}
		lines = append(lines, line)
	}
	return lines
}
