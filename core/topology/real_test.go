package topology

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

// readReal reads a published topology from the folder in PLAIT_TOPOLOGIES.
func readReal(t *testing.T, name string) *Graph {
	t.Helper()
	dir := os.Getenv("PLAIT_TOPOLOGIES")
	if dir == "" {
		t.Skip("PLAIT_TOPOLOGIES names no folder of published topologies")
	}
	file, err := os.Open(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	g, err := Read("-", file)
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func TestRealTopologies(t *testing.T) {
	for name, want := range map[string][4]int{
		"Abilene.graphml":       {11, 14, 1, 5},
		"Geant2012.graphml":     {40, 61, 1, 8},
		"Geant2012.gml":         {40, 61, 1, 8},
		"Ntt.graphml":           {47, 63, 16, 6},
		"Dfn.graphml":           {58, 87, 1, 6},
		"Interoute.graphml":     {110, 146, 1, 17},
		"ninux-roma.json":       {147, 191, 2, 22},
		"Cogentco.graphml":      {197, 243, 1, 28},
		"Cogentco.gml":          {197, 243, 1, 28},
		"freifunk-leipzig.json": {210, 413, 1, 14},
		"Kdl.graphml":           {754, 895, 1, 58},
		"freifunk-aachen.json":  {1972, 5164, 1, 14},
		"aliases.json":          {6, 2, 4, 2},
	} {
		t.Run(name, func(t *testing.T) {
			g := readReal(t, name)
			checkInvariants(t, g)
			checkRoundTrip(t, g)
			parts, diameter := measure(g)
			if got := [4]int{len(g.Nodes), len(g.Links), parts, diameter}; got != want {
				t.Errorf("nodes, links, parts and diameter are %v, want %v", got, want)
			}
		})
	}
}

// TestGeneratedTopologies stands in for the published ones where they are absent.
func TestGeneratedTopologies(t *testing.T) {
	for _, spec := range []string{"grid:7x7", "random:200", "smallworld:40"} {
		g := generate(t, spec)
		for _, format := range []struct{ head, node, link, tail string }{
			{"<graphml><graph>\n", "<node id='%s'/>\n", "<edge source='%d' target='%d'/>\n", "</graph></graphml>"},
			{"graph [\n", "node [ id %s ]\n", "edge [ source %d target %d ]\n", "]"},
			{"from,to\n", "%[1]s,%[1]s\n", "%d,%d\n", ""},
		} {
			var file strings.Builder
			for _, n := range g.Nodes {
				fmt.Fprintf(&file, format.node, n.ID)
			}
			for _, l := range g.Links {
				fmt.Fprintf(&file, format.link+format.link, l.B, l.A, l.A, l.B)
			}
			if !reflect.DeepEqual(mustRead(t, format.head+file.String()+format.tail), g) {
				t.Errorf("%s changes in the file that starts %q", spec, format.head)
			}
		}
	}
}

func TestRealCoordinatesAgreeAcrossFormats(t *testing.T) {
	g := readReal(t, "Geant2012.graphml")
	if !reflect.DeepEqual(g.Nodes, readReal(t, "Geant2012.gml").Nodes) {
		t.Error("GraphML and GML give different nodes")
	}
	unplaced := 0
	for _, n := range g.Nodes {
		if n.Place == nil {
			unplaced++
		}
	}
	if unplaced != 3 {
		t.Errorf("%d nodes lack coordinates, want 3", unplaced)
	}
}

func TestOperatorsFormats(t *testing.T) {
	for name, want := range map[string]string{
		"integer-ids.gml":          "1(A&B) 2 | 1-2@15ms",
		"key-default.graphml":      "| a-b@200ms",
		"three-batadv-vis.json":    ":03>0.090909<0",
		"three-containerlab.yml":   "| oak-elm elm-ash",
		"three-meshviewer.json":    "(oak 50.1,8.1)",
		"three-olsr-jsoninfo.json": ".3~0.144764",
		"three-olsr-txtinfo.txt":   ".3>0.1<0.2",
		"three-rocketfuel.weights": "(Ashton, Norland13)",
		"three-tinc.dot":           "| oak-elm elm-ash",
	} {
		g := readReal(t, filepath.Join("formats", name))
		if got := describe(g); !strings.Contains(got, want) || len(g.Warnings) > 0 || strings.HasPrefix(name, "three") && (len(g.Nodes) != 3 || len(g.Links) != 2) {
			t.Errorf("%s is %s, with the warnings %q; want %s", name, got, g.Warnings, want)
		}
	}
}
