package topology

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// describe writes all that a graph holds, as in "a(Label 1,2) b | a-b@3ms>0.1<0.2".
func describe(g *Graph) string {
	var words []string
	for _, n := range g.Nodes {
		about := n.Label
		if n.Place != nil {
			about = strings.TrimSpace(fmt.Sprintf("%s %v,%v", about, n.Place.Latitude, n.Place.Longitude))
		}
		words = append(words, n.ID+strings.TrimSuffix("("+about+")", "()"))
	}
	words = append(words, "|")
	for _, l := range g.Links {
		word := spell(&Graph{Nodes: g.Nodes, Links: []Link{l}})
		if l.LossAB+l.LossBA > 0 {
			word += fmt.Sprintf(">%v<%v", l.LossAB, l.LossBA)
		}
		if l.Loss > max(l.LossAB, l.LossBA) {
			word += fmt.Sprintf("~%v", l.Loss)
		}
		if l.Bandwidth > 0 {
			word += fmt.Sprintf("=%dbit", l.Bandwidth)
		}
		words = append(words, strings.TrimSuffix(word+"!"+string(l.Condition), "!"))
	}
	return strings.Join(words, " ")
}

// example is a file, its graph as [describe] puts it, and the start of each warning.
type example struct {
	name, text, graph string
	warnings          []string
}

var examples = []example{
	{name: "tinc", text: `digraph {
 hub [label = "hub", color = "green", style = "filled"];
 edge [label = "edge", color = "black"];
 2nd [label = "2nd", color = "red"];
 hub -> edge [w = 3.5, weight = 3.5];
 edge -> hub [w = 3.5, weight = 3.5];
}`, graph: "hub(hub) 2nd(2nd) edge | hub-edge"},
	{name: "DOT by hand", text: `/* the
labs */ strict Graph "my net" {
  rankdir = LR; graph [label="no node's"]; node [label="\N"]
  # made by a preprocessor
  a [label="Old"] [lat=59.9; lon=-10.7, pos="27,18"]
  subgraph cluster_west { edge [rtt_ms=8]; a:eth0:n -- { b "c\"" } }
  b -- d -- "lo" + "ng" [loss="5%", bandwidth="2Mbit"] // slow
  a [label="Oslo\n&amp; fjord"]; d [label=<<b>bold</b>>]
  e, -1.5 -- a
}`, graph: `a(Oslo & fjord 59.9,-10.7) b c" d long e -1.5 | a-b@8ms a-c"@8ms b-d~0.05=2000000bit d-long~0.05=2000000bit a-e a--1.5`},
	{
		name: "DOT of ours", text: `graph plait { "a" -- "b\\" [label="4.0 ms"]; }`,
		graph: `a b\ | a-b\`, warnings: []string{"f:1: the figures in a link's label are not read"},
	},
	{name: "batadv-vis", text: `{"source_version": "2024.0", "algorithm": 4, "vis": [
  {"neighbors": [{"router": "a2", "neighbor": "b2", "metric": "2.000"}, {"router": "a", "neighbor": "b", "metric": "1.250"}],
   "primary": "a", "secondary": ["a2"], "clients": ["phone"]},
  {"primary": "b", "secondary": ["b2"], "neighbors": [
    {"router": "b2", "neighbor": "a2", "metric": "4.000"}, {"router": "b", "neighbor": "quiet", "metric": "1.000"}]}]}`,
		graph: "a b quiet | a-b>0.2<0.75 b-quiet"},
	{name: "meshviewer", text: `{"timestamp": "2024-05-01T10:00:00+0200", "links": [
  {"type": "wifi", "source": "1", "target": "2", "source_tq": 0.2, "target_tq": 0.3},
  {"type": "other", "source": "2", "target": "1", "source_tq": 0.9, "target_tq": 0.75},
  {"source": "2", "target": "3", "source_tq": 0.5, "target_tq": 0},
  {"source": "1", "target": "3", "source_tq": 0, "target_tq": 0},
  {"source": "1", "target": "4", "source_tq": 1, "target_tq": 1}],
"nodes": [
  {"node_id": "1", "hostname": "mill", "is_online": true, "location": {"longitude": 7.1, "latitude": 50.7}, "firmware": {"name": "x"}},
  {"node_id": "2", "hostname": "barn", "location": {}}, {"node_id": "3"},
  {"node_id": "4", "is_online": false}, {"node_id": "5", "is_online": false}]}`,
		graph: "1(mill 50.7,7.1) 2(barn) 3 | 1-2>0.25<0.1 2-3>0.5<0", warnings: []string{
			`f:5: the link from "1" to "3" carries nothing`, `f:10: node "4" is offline, and is left out (and 1 more like it)`, `f:6: the link to "4"`,
		}},
	{name: "jsoninfo", text: `{"links": [{"localIP": "10.0.0.1", "remoteIP": "10.9.9.9"}], "topology": [
  {"lastHopIP": "10.0.0.1", "destinationIP": "10.0.0.2", "linkQuality": 0.5, "neighborLinkQuality": 0.8, "tcEdgeCost": 2.5},
  {"lastHopIP": "10.0.0.2", "destinationIP": "10.0.0.3", "tcEdgeCost": 4096.0},
  {"lastHopIP": "10.0.0.3", "destinationIP": "10.0.0.4", "tcEdgeCost": 1.5625},
  {"lastHopIP": "10.0.0.4", "destinationIP": "10.0.0.1", "tcEdgeCost": 4194304},
  {"lastHopIP": "10.0.0.4", "destinationIP": "10.0.0.2", "linkQuality": 0.05, "tcEdgeCost": 4096.000}]}`,
		graph:    "10.0.0.1 10.0.0.2 10.0.0.3 10.0.0.4 | 10.0.0.1-10.0.0.2>0.2<0.5 10.0.0.2-10.0.0.3~0.5 10.0.0.3-10.0.0.4~0.2",
		warnings: []string{`f:5: the link from "10.0.0.4" to "10.0.0.1" carries nothing, and is left out (and 1 more like it)`}},
	{name: "txtinfo", text: `HTTP/1.0 200 OK
Content-type: text/plain

Table: Links
Local IP	Remote IP	Hyst.	LQ	NLQ	Cost
fd00::11	fd00::12	0.00	0.500	0.800	2.500

Table: Topology
Dest. IP	Last hop IP	LQ	NLQ	Cost
fd00::2	fd00::1	0.500	0.800	2.500
fd00::1	fd00::2	0.800	0.500	2.500
fd00::3	fd00::2	0.100	0.050	INFINITE

Table: Routes
Destination	Gateway IP	Metric	ETX	Interface
fd00::2/128	fd00::12	1	2.500	wlan0
`, graph: "fd00::1 fd00::2 fd00::3 | fd00::1-fd00::2>0.2<0.5", warnings: []string{`f:12: the link from "fd00::2" to "fd00::3" carries nothing`}},
	{name: "containerlab", text: `---
name: campus
x-north: &north {graph-geoCoordinateLat: "60.4", graph-geoCoordinateLng: "5.3"}
topology:
  kinds: {linux: {image: alpine}}
  links:
    - endpoints: [spine:e1, "leaf:e1"]
      vars: {rtt_ms: 3, backup: true}
    - type: veth
      endpoints:
        - {node: leaf, interface: e2}
        - {node: 7, interface: e1}
    - endpoints: ["leaf:e3", "host:leaf-e3"]
    - {type: dummy, endpoint: {node: leaf, interface: e4}}
  nodes:
    spine:
      labels: {<<: *north, name: Bergen}
    leaf:
    7: {kind: linux}
`, graph: "spine(Bergen 60.4,5.3) leaf 7 | spine-leaf@3ms!backup leaf-7"},
	{
		name: "Rocketfuel", text: "Hull12 Port+Talbot,+UK7 2.5\nPort+Talbot,+UK7 Hull12 2.5\nHull12 Hull13 1\n",
		graph: "Hull12(Hull12) Port+Talbot,+UK7(Port Talbot, UK7) Hull13(Hull13) | Hull12-Port+Talbot,+UK7 Hull12-Hull13",
	},
	{name: "a router with a plus sign last", text: "Hull,+UK1 Ely+ 2", graph: "Hull,+UK1(Hull, UK1) Ely+(Ely) | Hull,+UK1-Ely+"},
	{name: "Rocketfuel without plus signs", text: "Hull,UK1 Ely,UK2 2\n", graph: "Hull,UK1(Hull,UK1) Ely,UK2(Ely,UK2) | Hull,UK1-Ely,UK2"},
	{name: "GraphML defaults", text: `<graphml>
<key id="r" for="edge" attr.name="rtt_ms"><desc>slow</desc><default>200</default></key>
<key id="l" for="graph" attr.name="loss"><default>0.5</default></key>
<key id="n" for="node" attr.name="name"><default>site</default></key>
<key id="backup"><default>true</default></key>
<graph><node id="a"/><node id="b"><data key="n">B</data></node><node id="c"/>
<edge source="a" target="b"/><edge source="b" target="c"><data key="r">3</data><data key="backup">false</data></edge></graph></graphml>`,
		graph: "a(site) b(B) c(site) | a-b@200ms!backup b-c@3ms"},
	{
		name: "GML integers", text: `graph [ node [ id 007 ] node [ id 10 ] node [ id -0010 ] node [ id "010" ]
edge [ source +7 target 10.0 ] edge [ source 7 target -10 ] edge [ source "010" target 007 ] ]`,
		graph: "007 10 -0010 010 | 007-10 007--0010 007-010",
	},
	{name: "pos in JSON", text: `{"nodes": [{"id": [0, 1], "pos": [-74.0, 40.7]}, {"id": 2, "pos": [0, 0], "lat": 5, "lon": 6}], "edges": [{"source": [0, 1], "target": 2}]}`, graph: "0,1(40.7,-74) 2(5,6) | 0,1-2"},
	{name: "pos in GML", text: `graph [ node [ id 0 pos -74.0 pos 40.7 ] node [ id 1 pos "(2.3, 48.9)" ] ]`, graph: "0(40.7,-74) 1(48.9,2.3) |"},
	{name: "pos in GraphML", text: `<graphml><graph><node id="a"><data key="pos">[2.3, 48.9]</data></node></graph></graphml>`, graph: "a(48.9,2.3) |"},
	{name: "pos in DOT", text: `graph { a [pos="(2.3, 48.9)"] }`, graph: "a(48.9,2.3) |"},
	{name: "pos of a layout", text: `graph [ node [ id 0 pos 0.3 pos -1 ] ]`, graph: "0 |", warnings: []string{"f:1: every pos is between -1 and 1"}},
	{name: "pos in pixels", text: "graph [ node [ id 0 pos 20 pos 30 ]\nnode [ id 1 pos 400 pos 30 ] ]", graph: "0 1 |", warnings: []string{"f:2: this pos is no longitude"}},
	{name: "ETX in NetJSON", text: `{"links": [{"source": "a", "target": "b", "cost": 1.5625}], "metric": "ETX"}`, graph: "a b | a-b~0.2"},
	{name: "a NetworkX edge list", text: "a b {'rtt_ms': 4.5, 'bandwidth': '1kbit'}\nb c {}\n", graph: "a b c | a-b@4.5ms=1000bit b-c"},
	{name: "a spreadsheet", text: "From;To;Loss (%);Backup\na;b;2,5;no\na;b;0;yes\nb;c;;TRUE\n", graph: "a b c | a-b~0.025 b-c!backup"},
	{
		name: "figures that do not fit", text: "from,to,bandwidth,loss\na,b,100,3.5\nb,c,10,\n", graph: "a b c | a-b b-c",
		warnings: []string{`f:2: the loss "3.5" is ignored`, `f:2: the bandwidth "100" is ignored; write it with a unit, like 20Mbit (and 1 more like it)`},
	},
	{
		name: "letter case", text: "Oslo Rome\nRome Łódź\nłódź oslo\n", graph: "Oslo Rome Łódź łódź oslo | Oslo-Rome Rome-Łódź łódź-oslo",
		warnings: []string{`f:3: "Łódź" and "łódź" differ only in letter case, and count as two nodes (and 1 more like it)`},
	},
	{name: "a guessed header", text: "site,hub,km\na,h,5\nb,h,6\n", graph: "a h b | a-h h-b", warnings: []string{`f:1: the header has no source and target, so "site" and "hub"`}},
	{name: "an unknown header", text: "site hub\na h\nb h\n", graph: "site hub a h b | site-hub a-h h-b", warnings: []string{`f:1: "site hub" is read as a link that no other joins`}},
	{name: "counts above the links", text: "3 2\n0 1\n1 2\n", graph: "3 2 0 1 | 3-2 0-1 2-1", warnings: []string{`f:1: "3 2" is read as a link; if it counts`}},
	{name: "further columns", text: "Oslo,New York,Line 2\nOslo,Rome,radio\n", graph: "Oslo New York Rome | Oslo-New York Oslo-Rome", warnings: []string{"f:1: there is no header"}},
	{name: "several parts", text: "a b\nc d\ne f\n", graph: "a b c d e f | a-b c-d e-f"},
	{name: "any names under a header", text: "Table: Links\nsource,target\nk=1,(\nc,d\ne,f\ng,h\n", graph: "k=1 ( c d e f g h | k=1-( c-d e-f g-h"},
	{name: "addresses and keys for names", text: "fd00:: q83vEjRWeJA=\nfd00:: r1:eth0\nr1:eth0 10.0.0.0/8 3\n", graph: "fd00:: q83vEjRWeJA= r1:eth0 10.0.0.0/8 | fd00::-q83vEjRWeJA= fd00::-r1:eth0 r1:eth0-10.0.0.0/8"},
	{name: "weights that equal ids", text: "1 2 1\n2 3\n3 1 2\n", graph: "1 2 3 | 1-2 2-3 1-3"},
}

func TestExamplesAsPeopleSaveThem(t *testing.T) {
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			g := mustRead(t, e.text)
			if got := describe(g); got != e.graph {
				t.Errorf("got  %s\nwant %s", got, e.graph)
			}
			if !slices.EqualFunc(g.Warnings, e.warnings, strings.HasPrefix) {
				t.Errorf("the warnings are %q, want %q", g.Warnings, e.warnings)
			}
			checkRoundTrip(t, g)
			files := asPeopleSave(t, e.text)
			if windows := mustRead(t, files[len(files)/3+2]); !reflect.DeepEqual(windows, g) {
				t.Errorf("in UTF-16 with CRLF it is %s", describe(windows))
			}
		})
	}
}

func TestRocketfuelLatenciesAreToldByTheFilesName(t *testing.T) {
	g, err := Read("1755/latencies.intra", strings.NewReader("Hull12 Ely7 4\nEly7 Hull12 4\n"))
	if err != nil || spell(g) != "Hull12-Ely7@8ms" {
		t.Errorf("got %+v and %v", g, err)
	}
}

// foreignFiles has formats that are not read, and what the error says of each.
var foreignFiles = map[string]string{
	"c two links\np edge 3 2\ne 1 2\ne 2 3\n":                          "looks like DIMACS",
	"*Vertices 2\n1 \"a\"\n2 \"b\"\n*Edges 1\n1 2\n":                   "looks like Pajek",
	"#a.py\n# GMT Wed May  1 10:00:00 2024\n# \n0 1 2\n1 0 2\n2 0 1\n": "looks like an adjacency list",
	"DL n=3\nformat=edgelist1\ndata:\n1 2\n":                           "looks like UCINET",
	"1 mill\n2 barn\n#\n1 2\n":                                         "looks like Trivial Graph Format",
	"12 @Hull,+UK + bb (2) &1 -> <13> <14> =r1.example r0\n":           "looks like a Rocketfuel .cch",
	"9:Hull, UK -> 9:Ely, UK 4\n9:Hull, UK -> 9:Rye, UK 5\n":           "is no name for a node",
	"name: lab\nmtu: 1500\n":                                           `"name:" is no name`,
	"Port = 655\n":                                                     `"=" is no name`,
	"src=a dst=b\nsrc=b dst=c\n":                                       `"src=a" is no name`,
	"1 -> 2\n2 -> 3\n":                                                 `"->" is no name`,
	"(1, 2)\n(2, 3)\n":                                                 `"(1" is no name`,
	"net.addLink(a, b)\nnet.addLink(b, c)\n":                           "is no name",
	"Sorry, the page that you asked for could not be found here.":      "is no name",
	"Dear all, the mesh is down.\nWe are looking, so please wait.":     "do not join up",
	"graph TD\nA-->B\n":                                                "does not name two nodes",
	"1|2|-1\n2|3|0\n":                                                  "does not name two nodes",
	"default via 10.0.0.1 dev eth0\n":                                  "cannot tell which two nodes",
	"0 1 0\n1 0 1\n0 1 0\n":                                            "form a matrix",
	"\ta\tb\tc\na\t0\t1\t0\nb\t1\t0\t1\nc\t0\t1\t0\n":                  "form a matrix",
	"0 1 2 3\n1 0\n2 0\n3 0\n":                                         "a node and all its neighbours",
	"a,b,c\nb,c\n":                                                     "a node and all its neighbours",
	"k1\t(none)\t51820\toff\nk2\t(none)\th:1\tn\t0\t0\t0\toff\n":       "many more columns",
	"10.0.0.1 a\n10.0.0.2 b\n10.0.0.3 c\n10.0.0.4 d\n":                 "do not join up",
	"Host a\n User me\n Port 22\n HostName h\nHost b\n":                "do not join up",
	"host,address,role\na,10.0.0.1,core\nb,10.0.0.2,edge\n":            "do not join up",
	"site,lat,lon\na,50.1,8.1\nb,50.2,8.2\n":                           "do not join up",
	`{"nodes": [{"id": 1}], "adjacency": [[]]}`:                        "this JSON has no list",
	`{"elements": {"nodes": [], "edges": []}}`:                         "this JSON has no list",
	`{"topology": [{"from": "a", "to": "b"}]}`:                         "two IP addresses",
	"topology:\n  - a: b\n":                                            `this YAML has no "nodes"`,
}

func TestAnUnknownFormatIsRefused(t *testing.T) {
	for text, want := range foreignFiles {
		g, err := Read("f", strings.NewReader(text))
		if err == nil {
			t.Errorf("%q is read as %s", text, describe(g))
		} else if !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "the known formats are") {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

var brokenExamples = map[string]string{
	"from;to;rtt_ms\na;b;1.600\nb;c;7,5\n":                           `f:2: the point in "1.600" may mark thousands`,
	"graph [ node [ id 1 ]\nnode [ id 01 ] ]":                        `f:2: node "01" is declared twice`,
	"graph {\na -- b":                                                "f:2: the DOT ends too soon",
	"graph {\na -- ; }":                                              `f:2: broken DOT: expected a name, found ";"`,
	"graph {\nrack-a -- b }":                                         "f:2: broken DOT: a name with a hyphen",
	"graph {\nrack-1 -- b }":                                         "f:2: broken DOT: a name with a hyphen",
	"graph {\n\"a -- b }":                                            "f:2: the string that starts",
	"graph { a }\ngraph { b }":                                       "f:2: more follows",
	"digraph {\n\"a\" -> \"phone\" [label=\"TT\"] }":                 "f:2: this drawing shows clients",
	"digraph {\nsubgraph \"cluster_02:00:00:00:00:0a\" { a } }":      "f:2: this drawing shows clients",
	"topology:\n  nodes: {a: }\n  links:\n  - endpoints: [a:1]":      "f:4: a link needs a list of two endpoints",
	"topology:\n  nodes: {a: }\n  links:\n  - endpoints: [a:1, z:1]": `f:4: this link ends at "z"`,
	"topology:\n  nodes: {a: }\n  links: {a: b}":                     "f:3: links must be a list",
	"topology:\n  nodes:\n\ta:":                                      "f:3: broken YAML",
	"Table: Links\nLocal IP\tRemote IP\n10.0.0.1\t10.0.0.2\n":        "f:1: these tables lack OLSR's topology",
	"Dest. IP\tLast hop IP\tLQ\tNLQ\tCost\n10.0.0.1\t10.0.0.":        "f:2: \"10.0.0.1\\t10.0.0.\" lacks some",
	"Hull,+UK1 Ely,+UK2 2\nEly,+UK2 Hull\n":                          `f:2: "Ely,+UK2 Hull" is not two routers`,
	`{"vis": [{"primary": "a", "neighbors": [{"metric": "0.5"}]}]}`:  `f:1: the metric is "0.5"`,
}

func TestBrokenExamplesGetTheirLine(t *testing.T) {
	for text, want := range brokenExamples {
		expectError(t, "f", strings.NewReader(text), want)
	}
}
