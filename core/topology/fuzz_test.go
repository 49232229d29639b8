package topology

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// seeds returns every file of the tests' tables.
func seeds() []string {
	texts := slices.Collect(maps.Values(samples))
	for _, table := range []map[string]string{dialects, brokenFiles, brokenExamples, foreignFiles} {
		texts = slices.AppendSeq(texts, maps.Keys(table))
	}
	for _, e := range examples {
		texts = append(texts, e.text)
	}
	slices.Sort(texts)
	return texts
}

// FuzzRead adds decoding and detection to the targets below.
func FuzzRead(f *testing.F) {
	names := []string{"f", "f.graphml", "f.gml", "f.json", "f.dot", "f.yml", "f.intra"}
	for _, text := range seeds() {
		f.Add(text, uint8(len(text)))
	}
	withLine := regexp.MustCompile(`^f[.a-z]*:[1-9]\d*: .+$`)
	f.Fuzz(func(t *testing.T, text string, name uint8) {
		g, err := Read(names[int(name)%len(names)], strings.NewReader(text))
		var messages []string
		if err != nil {
			messages = []string{err.Error()}
		} else {
			messages = g.Warnings
			checkInvariants(t, g)
			checkRoundTrip(t, g)
		}
		for _, message := range messages {
			if !withLine.MatchString(message) {
				t.Fatalf("%q is not one line that starts with a place", message)
			}
		}
	})
}

// fuzzParser starts from the seeds that hold a mark of the parser's format.
func fuzzParser(f *testing.F, parse parser, mark string) {
	for _, text := range seeds() {
		if strings.Contains(text, mark) {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		b := newBuilder()
		if parse(text, b) != nil {
			return
		}
		if g, err := b.graph(); err == nil {
			checkInvariants(t, g)
			checkRoundTrip(t, g)
		}
	})
}

func FuzzEdgeList(f *testing.F)     { fuzzParser(f, readEdgeList, "b\n") }
func FuzzGraphML(f *testing.F)      { fuzzParser(f, readGraphML, "<graphml") }
func FuzzGML(f *testing.F)          { fuzzParser(f, readGML, "node [") }
func FuzzDOT(f *testing.F)          { fuzzParser(f, readDOT, " {") }
func FuzzNodeLink(f *testing.F)     { fuzzParser(f, readJSON, `"nodes"`) }
func FuzzBatadv(f *testing.F)       { fuzzParser(f, readJSON, `"vis"`) }
func FuzzOLSRJSON(f *testing.F)     { fuzzParser(f, readJSON, `"topology"`) }
func FuzzOLSRText(f *testing.F)     { fuzzParser(f, readOLSRText, " IP\t") }
func FuzzContainerlab(f *testing.F) { fuzzParser(f, readContainerlab, "topology:") }
func FuzzRocketfuel(f *testing.F)   { fuzzParser(f, rocketfuel{latencies: true}.read, ",+") }
