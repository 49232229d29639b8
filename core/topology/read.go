package topology

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	maxBytes     = 64 << 20
	maxDepth     = 64
	maxNodes     = 1 << 16
	maxLinks     = 1_000_000
	maxName      = 1024
	maxRoundTrip = time.Minute
	maxCost      = 24 * time.Hour
)

// Read parses GraphML, GML, NetJSON or an edge list, and tells which from the
// content. The name appears in errors, as in "name:12: what is wrong".
//
// Nodes and links keep the file's order. Directions, self loops and repeated
// links are dropped. A file may hold 64 MiB, 65,536 nodes and a million links,
// and nest 64 deep.
func Read(name string, r io.Reader) (*Graph, error) {
	g, err := read(name, r)
	if at, ok := errors.AsType[*lineError](err); ok {
		return nil, fmt.Errorf("%s:%d: %s", name, at.line, at.message)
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
	return b.graph()
}

var (
	jsonStart = regexp.MustCompile(`^\s*(\{|\[\s*[\[\]{"])`)
	// wrappedJSON has comments or a Markdown fence above it.
	wrappedJSON = regexp.MustCompile("^((//|#|```).*\\n\\s*)+\\{\\s*\"[^\"\\n]*\"\\s*:")
	gmlStart    = regexp.MustCompile(`(?im)^([^#\n]*\s)?graph\s*\[`)
	dotStart    = regexp.MustCompile(`^\s*(strict\s+)?(di)?graph\b[^\n{]*\s*\{`)
)

// detect picks the parser. Nearly any text passes for an edge list, so there
// the file's name has a say: a broken "mesh.json" must fail as JSON.
func detect(name, text string) func(text string, b *builder) error {
	text = strings.TrimSpace(text)
	head := text[:min(len(text), 64<<10)]
	switch {
	case strings.HasPrefix(head, "<"):
		return readGraphML
	case jsonStart.MatchString(head):
		return readNetJSON
	case wrappedJSON.MatchString(head):
		return func(string, *builder) error {
			return errorAt(1, "JSON has no comments or Markdown fences; remove what stands around its { }")
		}
	case dotStart.MatchString(head):
		return func(string, *builder) error {
			return errorAt(1, "this is DOT, which is only for drawing; give GraphML, GML, NetJSON or an edge list")
		}
	case gmlStart.MatchString(head):
		return readGML
	}
	switch strings.ToLower(filepath.Ext(name)) {
	case ".graphml", ".xml":
		return readGraphML
	case ".json":
		return readNetJSON
	case ".gml":
		return readGML
	}
	return readEdgeList
}

// lineError is a fault in a file. Lines count from 1.
type lineError struct {
	line    int
	message string
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %s", e.line, e.message) }

// errorAt takes the arguments of [fmt.Sprintf].
func errorAt(line int, format string, args ...any) error {
	return &lineError{line, fmt.Sprintf(format, args...)}
}

func tooDeep(line int) error { return errorAt(line, "nested deeper than the limit of %d", maxDepth) }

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
