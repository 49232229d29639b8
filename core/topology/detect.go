package topology

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
)

// parser gives the builder the nodes and links of one format.
type parser func(text string, b *builder) error

// signatures tell a format by the start of a file. The first that matches counts.
var signatures = []struct {
	pattern string
	parse   parser
}{
	{`^<`, readGraphML},
	{`^(\{|\[\s*[\[\]{"])`, readJSON},
	{"^((//|#|```).*\\n\\s*)+\\{\\s*\"[^\"\\n]*\"\\s*:", refuse("JSON has no comments or Markdown fences; remove what stands around its { }")},
	{`(?i)^((//.*\n|#.*\n|/\*(?s:.*?)\*/)\s*)*(strict\s+)?(di)?graph\b[^\n{]*\s*\{($|[^'}])`, readDOT},
	{`(?m)^["']?topology["']?:[ \t]*($|[#{&])`, readContainerlab},
	{`(?im)^([^#\n]*\s)?graph\s*\[`, readGML},
	{`(?m)^Table: \w+\s+(Local IP|IP address|Destination\s+Gateway)|^` + olsrHeader, readOLSRText},

	// These formats are not read, and parts of them could pass for an edge list.
	{`(?m)^p (edge|col|sp|max|min|tw) \d+ \d+$`, foreign("DIMACS")},
	{`^#.*\n# GMT \w+ \w+ +\d+ [\d:]+ \d+\n#`, foreign("an adjacency list of NetworkX")},
	{`(?im)^\*vertices\s+\d`, foreign("Pajek")},
	{`(?i)^dl[\s,]+n\s*=`, foreign("UCINET DL")},
	{`^(\d+ \pL.*\n)+#\n\d+ \d+\b`, foreign("Trivial Graph Format")},
	{`^-?\d+ @\S+ .*->`, foreign("a Rocketfuel .cch map")},
}

// detect picks the parser. Where the content does not tell, the file's name has
// a say: a broken "mesh.json" must fail as JSON.
func detect(name, text string) parser {
	text = strings.TrimSpace(text)
	head := text[:min(len(text), 64<<10)]
	for _, s := range signatures {
		// Compiled here, they cost nothing in the many commands that read no topology.
		if regexp.MustCompile(s.pattern).MatchString(head) {
			return s.parse
		}
	}
	name = strings.ToLower(filepath.Base(name))
	switch filepath.Ext(name) {
	case ".graphml", ".xml":
		return readGraphML
	case ".json":
		return readJSON
	case ".gml":
		return readGML
	case ".dot", ".gv":
		return readDOT
	case ".yml", ".yaml":
		return readContainerlab
	}
	if isRocketfuel(name, head) {
		return rocketfuel{latencies: strings.Contains(name, "latenc")}.read
	}
	return readEdgeList
}

func refuse(message string) parser {
	return func(string, *builder) error { return errorAt(1, "%s", message) }
}

func foreign(format string) parser {
	return func(string, *builder) error { return unknownFormat(1, "this looks like %s", format) }
}

// unknownFormat takes a reason, in the arguments of [fmt.Sprintf].
func unknownFormat(line int, format string, args ...any) error {
	return errorAt(line, "%s; the known formats are edge lists, GraphML, GML, DOT, NetJSON, node-link JSON, "+
		"meshviewer, batadv-vis, OLSR, containerlab and Rocketfuel", fmt.Sprintf(format, args...))
}
