package topology

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
)

// numbered repeats a format, with its number in each copy.
func numbered(format string, count int) string {
	var text strings.Builder
	for n := range count {
		fmt.Fprintf(&text, format, n)
	}
	return text.String()
}

// The parts of these would take many times the room of their text.
func TestAHugeTokenIsRefusedBeforeItIsBuilt(t *testing.T) {
	const size = 4 << 20
	for _, c := range []struct {
		parse                  parser
		start, filler, problem string
	}{
		{readGraphML, "<graphml>\n<node ", `a="" `, "this tag is longer than the limit of 64 KiB"},
		{readEdgeList, "a,b\n", ",", "this row is longer than the limit of 64 KiB"},
		{readOLSRText, "Dest. IP\tLast hop IP\n", "1 ", "this row is longer than the limit of 64 KiB"},
		{rocketfuel{}.read, "\n", "1 ", "this row is longer than the limit of 64 KiB"},
		{readContainerlab, "topology:\n  nodes: [", "a,", "this YAML file is longer than the limit of 1 MiB"},
		{readDOT, "graph {\n", "{", "nested deeper than the limit of 64"},
	} {
		text := c.start + strings.Repeat(c.filler, size/len(c.filler))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := c.parse(text, newBuilder())
		runtime.ReadMemStats(&after)
		if taken := after.TotalAlloc - before.TotalAlloc; fmt.Sprint(err) != "line 2: "+c.problem || taken > size {
			t.Errorf("%q gives %v after taking %d bytes, want %s", c.start, err, taken, c.problem)
		}
	}
}

func TestWhatMultipliesHasALimit(t *testing.T) {
	huge, crowd := strings.Repeat("x", maxValue+1), numbered(" %d", 1001)
	for _, c := range []struct {
		parse         parser
		text, problem string
	}{
		{readGraphML, "<graphml>" + huge + "</graphml>", "this text is longer than the limit of 8 MiB"},
		{readGraphML, "<graphml>" + numbered(`<key id="%x"/>`, maxKeys+1), "more than the limit of 65536 keys"},
		{readJSON, `{"a": "` + huge + `"}`, "this value is longer than the limit of 8 MiB"},
		{readJSON, `{"links": [], "nodes": [{"pos": [` + strings.Repeat("1,", maxTuple) + `1]}]}`, "more than the limit of 64 items in pos"},
		{readGML, `a "` + huge + `"`, "this value is longer than the limit of 8 MiB"},
		{readDOT, `graph { "` + huge + `" }`, "this value is longer than the limit of 8 MiB"},
		{readDOT, "graph { {" + crowd + "} -- {" + crowd + "} }", "more than the limit of 1000000 links"},
		{readContainerlab, "topology: &t {<<: [*t, *t" + strings.Repeat(", *t", 1000) + "]}", "more than the limit of 4194304 members"},
	} {
		if err := c.parse(c.text, newBuilder()); !strings.HasPrefix(fmt.Sprint(err), "line 1: "+c.problem) {
			t.Errorf("%.30q gives %v, want %s", c.text, err, c.problem)
		}
	}
	if err := newBuilder().addNode(entry{line: 1, id: "a"}, make([]string, maxAliases+1)...); fmt.Sprint(err) != "line 1: more than the limit of 262144 aliases" {
		t.Errorf("one alias too many: %v", err)
	}
}
