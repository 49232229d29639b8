package topology

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"
)

const (
	maxBytes   = 64 << 20
	maxDepth   = 64
	maxNodes   = 1 << 16
	maxAliases = 1 << 18
	maxLinks   = 1_000_000
	maxName    = 1024
	// maxRow bounds a row or a tag, whose parts take many times its size in memory.
	maxRow = 64 << 10
	// maxValue bounds a string or a run of text, which may be a picture.
	maxValue     = 8 << 20
	maxRoundTrip = time.Minute
	maxCost      = 24 * time.Hour
)

// Read parses an edge list, GraphML, GML, DOT, NetJSON or node-link JSON, or a
// file of meshviewer, batadv-vis, OLSR, containerlab or Rocketfuel. It tells
// which from the content, and refuses any other. The name appears in errors
// and in [Graph.Warnings], as in "name:12: what is wrong".
//
// Nodes and links keep the file's order. Directions, self loops and repeated
// links are dropped. A file may hold 64 MiB, 65,536 nodes and a million links,
// and nest 64 deep.
func Read(name string, r io.Reader) (*Graph, error) {
	g, err := read(name, r)
	if at, ok := errors.AsType[*lineError](err); ok {
		return nil, errors.New(at.in(name))
	}
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", name, err)
	}
	return g, nil
}

func read(name string, r io.Reader) (*Graph, error) {
	text, err := readText(r)
	if err != nil {
		return nil, err
	}
	b := newBuilder()
	if err := detect(name, text)(text, b); err != nil {
		return nil, err
	}
	g, err := b.graph()
	if err != nil {
		return nil, err
	}
	g.Warnings = b.warnings.spell(name)
	return g, nil
}

// lineError is a fault in a file. Lines count from 1.
type lineError struct {
	line    int
	message string
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %s", e.line, e.message) }

func (e *lineError) in(file string) string { return fmt.Sprintf("%s:%d: %s", file, e.line, e.message) }

// errorAt takes the arguments of [fmt.Sprintf].
func errorAt(line int, format string, args ...any) error {
	return &lineError{line, fmt.Sprintf(format, args...)}
}

func tooDeep(line int) error { return errorAt(line, "nested deeper than the limit of %d", maxDepth) }

func tooMany(line, limit int, things string) error {
	return errorAt(line, "more than the limit of %d %s", limit, things)
}

func tooLong(line int, thing string, limit int) error {
	if limit >= 1<<20 {
		return errorAt(line, "this %s is longer than the limit of %d MiB", thing, limit>>20)
	}
	return errorAt(line, "this %s is longer than the limit of %d KiB", thing, limit>>10)
}

// quote makes a piece of a file short and safe enough for an error.
func quote(text string) string { return strconv.Quote(shorten(text, 60)) }

// shorten cuts text to a number of characters, the last of them an ellipsis.
func shorten(text string, most int) string {
	count, cut := 0, 0
	for i := range text {
		if count++; count == most {
			cut = i
		} else if count > most {
			return text[:cut] + "…"
		}
	}
	return text
}
