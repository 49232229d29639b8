package topology

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// samples holds one graph in each format that can carry all of it. Each has a
// self loop, a repeated link, and a link that comes before its node.
var samples = map[string]string{
	"GraphML": `<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="node" attr.name="label"/><key id="d1" for="node" attr.name="Latitude"/>
  <key id="d2" for="node" attr.name="Longitude"/><key id="d3" for="edge" attr.name="rtt_ms"/>
  <graph edgedefault="directed">
    <data key="d0">not a node's</data>
    <edge source="b" target="a"><data key="d3">9</data></edge>
    <node id="a"><data key="d0">Zürich &amp; co</data><data key="d1"> 47.4 </data><data key="d2">8.5</data></node>
    <node id="b"><data key="d1">470</data><data key="d2">850</data></node>
    <node id="c"><data key="g"><y:ShapeNode><y:NodeLabel>Lyon</y:NodeLabel></y:ShapeNode></data></node>
    <edge source="a" target="b"><data key="d3">4.5</data></edge>
    <edge source="c" target="c"/><edge source="c" target="b"/>
  </graph>
</graphml>
`,
	"GML": `# by hand
Creator "someone [not a list]"
graph
[
  edge [ source "b" target "a" rtt_ms 9 ]
  node [ id "a" label "Zürich &amp; co" Latitude 47.4 Longitude 8.5 graphics [ id 7 label "x" ] ]
  node [ id "b" Latitude 47.4 ]
  node [id "c" label "Lyon"]
  edge [ source "a" target "b" rtt_ms 4.5 ]
  edge [ source "c" target "c" ] edge [ source "c" target "b" ]
]
`,
	"NetJSON": `{"type": "NetworkGraph", "metric": null,
  "links": [
    {"source": "b", "target": "a2", "cost": 4096, "properties": {"rtt_ms": 4.5}},
    {"source": "a", "target": "b"}, {"source": "c", "target": "c"}, {"source": "c", "target": "b"}],
  "nodes": [
    {"id": "a", "label": "Zürich & co", "local_addresses": ["a2", "c"], "properties": {"location": {"lat": 47.4, "lng": "8.5"}}},
    {"id": "b", "properties": {"clients": [{"id": "x", "name": "y"}]}},
    {"id": "c", "name": "Lyon"}]}
`,
}

var sample = &Graph{
	Nodes: []Node{{"a", "Zürich & co", &Place{47.4, 8.5}}, {ID: "b"}, {ID: "c", Label: "Lyon"}},
	Links: []Link{{A: 0, B: 1, RoundTrip: 4500 * time.Microsecond}, {A: 1, B: 2}},
}

func mustRead(t *testing.T, text string) *Graph {
	t.Helper()
	g, err := Read("f", strings.NewReader(text))
	if err != nil {
		t.Fatalf("%v, in:\n%s", err, text)
	}
	return g
}

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

// asPeopleSave returns a text in each encoding and with each line end.
func asPeopleSave(t *testing.T, text string) (files []string) {
	for _, end := range []string{"\n", "\r\n", "\r"} {
		for _, e := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM,
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
			unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
			utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		} {
			files = append(files, encode(t, e, strings.ReplaceAll(text, "\n", end)))
		}
	}
	return files
}

func TestEveryFormatAsPeopleSaveIt(t *testing.T) {
	for format, text := range samples {
		files := asPeopleSave(t, text)
		if format != "NetJSON" {
			files = append(files, encode(t, charmap.ISO8859_1, text))
		}
		for i, file := range files {
			if g := mustRead(t, file); !reflect.DeepEqual(g, sample) {
				t.Errorf("%s, variant %d: got %+v", format, i, g)
			}
		}
	}
}

// spell writes a graph's links as "a-b c-d@12ms".
func spell(g *Graph) string {
	var links []string
	for _, l := range g.Links {
		link := g.Nodes[l.A].ID + "-" + g.Nodes[l.B].ID
		if l.RoundTrip > 0 {
			link += "@" + l.RoundTrip.String()
		}
		links = append(links, link)
	}
	return strings.Join(links, " ")
}

var dialects = map[string]string{
	"a b\n\ufeffb c\x1a":                                            "a-b b-c",
	"from,to,rtt_ms\na,b,7.5 ms\nb,c,8ms\n":                         "a-b@7.5ms b-c@8ms",
	"a b\nb c":                                                      "a-b b-c",
	"\n  a   b \n\n,,\n# c d\n% e\n// f\nb\tc\t\n":                  "a-b b-c",
	"a b 1.5 # why, though\nb c 2\n":                                "a-b b-c",
	"a b 1,5\nb c 2,25\n":                                           "a-b b-c",
	"a b {}\nb c {'weight': 1, 'x': 2}\n":                           "a-b b-c",
	"a,b\nb;c\nc\td\nd e\n":                                         "a-b b-c c-d d-e",
	"Source,Target,Type\na, b,Undirected\n":                         "a-b",
	"sep=;\nOur links;;\n\nid;To node;From_Node\n1;b;a\n":           "a-b",
	"from;to;RTT (ms)\na;b;4,5\nb;c;\nb;a;7\n":                      "a-b@4.5ms b-c",
	"node neighbour kind\na b fibre\n":                              "a-b",
	"u v\n1 2\n2 3\n":                                               "1-2 2-3",
	"here,there,cost\na,b,1\n":                                      "a-b",
	"node1 node2\na b\n":                                            "a-b",
	"node1 node2\nnode2 node3\n":                                    "node1-node2 node2-node3",
	"node1,node2\n":                                                 "node1-node2",
	"a b\nsource target\n":                                          "a-b source-target",
	"New York,\"Paris, TX\"\nNew York,\"The \"\"Hub\"\"\"\n":        `New York-Paris, TX New York-The "Hub"`,
	"\"New York\" Oslo\n":                                           "New York-Oslo",
	"Paris, TX\tOslo\nOslo\tRome\n":                                 "Paris, TX-Oslo Oslo-Rome",
	"a,b\nb,c\td\nb,e\n":                                            "a-b b-c\td b-e",
	"from,cost,to\na,#N/A,b\n":                                      "a-b",
	"rack #1,rack #2\n":                                             "rack #1-rack #2",
	"[fd99::1]:7524 [fd99::2]:7524\n":                               "[fd99::1]:7524-[fd99::2]:7524",
	"Z\u00fcrich a\nZu\u0308rich b\n":                               "Zürich-a Zürich-b",
	"# graph [ is not GML here\ngraph b\n":                          "graph-b",
	`{"links": [{"source": 1, "target": 2}]}`:                       "1-2",
	`{"nodes": [], "edges": [{"source": "a", "target": "b"}]}`:      "a-b",
	"graph [ node [ id 1 ] node [ id 2 ] edge [source 1 target 2]]": "1-2",
	`<graphml><graph><node id="g"><graph><node id="a"/><edge source="a" target="g"/></graph></node></graph></graphml>`: "g-a",
}

func TestDialects(t *testing.T) {
	for text, want := range dialects {
		for _, file := range asPeopleSave(t, text) {
			if got := spell(mustRead(t, file)); got != want {
				t.Fatalf("%q gives %q, want %q", file, got, want)
			}
		}
	}
}

var brokenFiles = map[string]string{
	" \n":                             "f:1: the file is empty",
	"# nothing\n":                     "f:1: the topology has no nodes",
	"source,target\n":                 "f:1: the topology has no nodes",
	"a b\nPK\x03\x04":                 "f:2: this is not text",
	"a b\n\nZ\xfcrich b":              "f:3: byte 0xfc is not UTF-8",
	"a b\r\n\r\nc\r\n":                `f:3: "c" does not name two nodes`,
	"a,b\nb,\n":                       `f:2: "b," does not name two nodes`,
	"Our links\na,b\nb,c\n":           `f:1: "Our links" does not name two nodes`,
	"a b\nNew York Boston\n":          "f:2: cannot tell which two nodes",
	"a,b\n\"c,d\n":                    "f:2: the quotes in",
	"source,rtt_ms\na,4\n":            "f:1: the header",
	"from,to,rtt_ms\na,b,#DIV/0!\n":   `f:2: rtt_ms is "#DIV/0!"`,
	"a,b\nb,#REF!\n":                  `f:2: "b,#REF!" does not name two nodes`,
	"from,to,rtt_ms\na,b,NaN\n":       `f:2: rtt_ms is "NaN"`,
	"from;to;rtt_ms\na;b;1,234\n":     `f:2: rtt_ms is "1,234"`,
	"<html>\n</html>":                 "f:1: this is not GraphML",
	"<graphml>\n<graph>\n<node id='a": "f:3: broken XML",
	"<graphml><graph>\n<node id='a'/>\n<node id='a'/>":                                `f:3: node "a" is declared twice`,
	"<graphml><graph>\n<node/>":                                                       "f:2: this node has no id",
	"<graphml><graph/>\n<graph/>":                                                     "f:2: a second graph",
	"<graphml><graph>\n<hyperedge/>":                                                  "f:2: a hyperedge",
	"<!DOCTYPE g [<!ENTITY a SYSTEM 'secret'>]>\n<graphml>&a;</graphml>":              "f:2: broken XML",
	"<graphml><graph><node id='a'/>\n<edge source='a' target='z'/></graph></graphml>": `f:2: this link ends at "z"`,
	"graph [\n node [ id 1 ]\n node [\n":                                              "f:3: the [ on this line is never closed",
	"graph [\n node [ id 1 label \"x ]\n]":                                            "f:2: the string that starts",
	"graph [ label \"a\nb\"\n node [ id ] ]":                                          `f:3: "id" has no value`,
	"graph [ ]\n]":                                                                    `f:2: expected a key, found "]"`,
	"graph [\n edge [ source 1 ] ]":                                                   "f:2: a link needs both",
	"graph [\n node [ id 1 lat \"47,4\" lon 8 ] ]":                                    `f:2: node "1" is at "47,4"`,
	"{\"nodes\": [\n{\"id\": \"a\"},\n\n]}":                                           "f:4: broken JSON",
	"{\"nodes\": [\n{\"id\":\n  oops}]}":                                              "f:3: broken JSON",
	"{\"nodes\": [\n{\"id\": \"a\n":                                                   "f:2: broken JSON",
	"{\"nodes\": [\n{\"id\": \"a\"}\n":                                                "f:2: the JSON ends too soon",
	"{\n\"type\": \"NetworkCollection\"}":                                             `f:2: the type is "NetworkCollection"`,
	"{\n\"nodes\": {}}":                                                               "f:2: nodes must be a list",
	"[\n[1, 2]]":                                                                      "f:1: a NetJSON NetworkGraph must be an object",
	"{\"nodes\": [{\"id\": 1}]}\n\n{}":                                                "f:3: more follows",
	"{\"nodes\": [{\"id\": 1}], \"links\": [\n\n{\"source\": 1,\n\"target\": \"\\u001b\"}]}": `f:3: this link ends at "\x1b"`,
}

func expectError(t *testing.T, name string, r io.Reader, want string) {
	t.Helper()
	if _, err := Read(name, r); err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestBrokenFilesGetTheirLine(t *testing.T) {
	for text, want := range brokenFiles {
		expectError(t, "f", strings.NewReader(text), want)
	}
	expectError(t, "f.JSON", strings.NewReader("Not Found"), "f.JSON:1: broken JSON")
	expectError(t, "f.gml", strings.NewReader("Not Found"), "f.gml:1: this is not GML")
	expectError(t, "f.graphml", strings.NewReader("Not Found"), "f.graphml:1: this is not GraphML")
	expectError(t, "f", iotest.ErrReader(errors.New("is a directory")), "reading f: is a directory")
}

func TestAFileCutShortIsNeverTakenForWhole(t *testing.T) {
	for format, text := range samples {
		name := map[string]string{"GraphML": "f.graphml", "GML": "f.gml", "NetJSON": "f.json"}[format]
		for length := range len(strings.TrimSpace(text)) {
			if g, err := Read(name, strings.NewReader(text[:length])); err == nil {
				t.Fatalf("%d bytes of %s give %q", length, format, spell(g))
			}
		}
	}
}

// endless is a file that never ends.
type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestLimits(t *testing.T) {
	var manyNodes strings.Builder
	for n := range maxNodes/2 + 1 {
		fmt.Fprintf(&manyNodes, "%d %d\n", 2*n, 2*n+1)
	}
	for text, want := range map[string]string{
		"<graphml>\n" + strings.Repeat("<a>\n", 10_000): "f:65: nested deeper than the limit of 64",
		"graph [\n" + strings.Repeat("a [\n", 10_000):   "f:65: nested deeper than the limit of 64",
		"{\"a\":\n" + strings.Repeat("[\n", 10_000):     "f:65: nested deeper than the limit of 64",
		"a b\nb " + strings.Repeat("c", maxName+1):      "f:2: this node's id or label is longer",
		"a b\nb " + strings.Repeat("c", maxRow):         "f:2: this row is longer",
		manyNodes.String():                              "f:32769: more than the limit of 65536 nodes",
	} {
		expectError(t, "f", strings.NewReader(text), want)
	}
	expectError(t, "f", io.MultiReader(strings.NewReader("a b\n"), endless{}), "f:2: the file is larger than the limit of 64 MiB")

	full := builder{links: make([]namedLink, maxLinks)}
	if err := full.addLink(entry{line: 7, source: "a", target: "b"}); fmt.Sprint(err) != "line 7: more than the limit of 1000000 links" {
		t.Errorf("one link too many: %v", err)
	}
}

func TestErrorsNameWhatTheFileSays(t *testing.T) {
	for text, want := range map[string]string{
		"// exported\n{\"nodes\": []}":        "JSON has no comments",
		"```json\n{\n  \"nodes\": []\n}\n```": "JSON has no comments",
		"from;to;rtt_ms\na;b;1,200.5\n":       `rtt_ms is "1,200.5"`,
	} {
		if _, err := Read("-", strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

func TestAnEdgeListCarriesALinksFigures(t *testing.T) {
	g := mustRead(t, "from,to,loss,cost_ms,bandwidth,backup\na,b,5%,40,2Mbit,yes\n")
	if want := (Link{B: 1, Loss: 0.05, Cost: 40 * time.Millisecond, Bandwidth: 2e6, Condition: Backup}); g.Links[0] != want {
		t.Errorf("got %+v, want %+v", g.Links[0], want)
	}
}
