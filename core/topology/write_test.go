package topology

import (
	"encoding/xml"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

// awkward has names that mean something in one format or another.
var awkward = &Graph{
	Nodes: []Node{
		{ID: `a"] x [b="`, Label: "</text><script>&amp;"}, {ID: `back\`, Place: &Place{-33.9, 151.2}},
		{ID: "two\nlines\x00"}, {ID: "東京"}, {ID: "alone"}, {ID: "\ufeff", Label: "mark"},
	},
	Links: []Link{{A: 0, B: 1, RoundTrip: 123456789}, {A: 1, B: 2, RoundTrip: 80 * time.Microsecond}, {A: 2, B: 3}},
}

var troubled = &Graph{
	Nodes: []Node{{ID: "a"}, {ID: `<b">`}, {ID: "c"}},
	Links: []Link{
		{A: 0, B: 1, RoundTrip: 4 * time.Millisecond, Loss: 0.2, LossAB: 0.2, LossBA: 0.005, Cost: 580 * time.Millisecond, Condition: Lossy},
		{A: 0, B: 2, Bandwidth: 20e6, Condition: Suspect},
	},
}

func written(t testing.TB, write func(io.Writer) error) string {
	t.Helper()
	var out strings.Builder
	if err := write(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func checkRoundTrip(t *testing.T, g *Graph) {
	t.Helper()
	if back := mustRead(t, written(t, g.WriteNetJSON)); !reflect.DeepEqual(back.Nodes, g.Nodes) || !slices.Equal(back.Links, g.Links) {
		t.Errorf("through NetJSON, %+v becomes %+v", g, back)
	}
}

func TestNetJSONReadsBackTheSame(t *testing.T) {
	for _, g := range []*Graph{sample, awkward, troubled, generate(t, "line:1"), generate(t, "random:50")} {
		checkRoundTrip(t, g)
	}
	if text := written(t, generate(t, "line:1").WriteNetJSON); !strings.Contains(text, `"links": []`) {
		t.Errorf("no links are not an empty list:\n%s", text)
	}
}

func TestDOTKeepsNamesAsText(t *testing.T) {
	text := written(t, awkward.WriteDOT)
	for _, line := range []string{
		`"a\"] x [b=\"" [label="</text><script>&amp;amp;"];`,
		`"two\nlines\0" [label="two lines "];`,
		`"a\"] x [b=\"" -- "back\\" [label="123 ms"];`,
		`"two\nlines\0" -- "東京";`,
		`"alone" [label="alone"];`,
	} {
		if !strings.Contains(text, "\n  "+line+"\n") {
			t.Errorf("%s is missing from:\n%s", line, text)
		}
	}
}

// drawing is what an SVG file holds.
type drawing struct {
	Groups []struct {
		Circles []struct {
			X     float64 `xml:"cx,attr"`
			Y     float64 `xml:"cy,attr"`
			Title string  `xml:"title"`
		} `xml:"circle"`
		Paths []struct{} `xml:"path"`
		Texts []string   `xml:"g>text"`
	} `xml:"g"`
}

func draw(t *testing.T, g *Graph) drawing {
	t.Helper()
	text := written(t, g.WriteSVG)
	var d drawing
	if err := xml.Unmarshal([]byte(text), &d); err != nil || strings.Contains(text, "NaN") {
		t.Fatalf("%v in:\n%s", err, text)
	}
	if links, nodes := len(d.Groups[0].Paths), len(d.Groups[1].Circles); links != len(g.Links) || nodes != len(g.Nodes) {
		t.Fatalf("drew %d nodes and %d links, of %d and %d", nodes, links, len(g.Nodes), len(g.Links))
	}
	return d
}

func TestSVGKeepsNamesAsText(t *testing.T) {
	got := draw(t, awkward).Groups[2].Texts
	want := []string{"</text><script>&amp;", `back\`, "two lines ", "東京", "alone", "mark", "123 ms", "0.08 ms"}
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("the captions are %q, want %q", got, want)
	}
}

func TestPicturesShowWhatIsWrongWithALink(t *testing.T) {
	const caption = "4.0 ms, 20% loss, cost 580 ms, lossy"
	dot := written(t, troubled.WriteDOT)
	for _, want := range []string{
		`[label="` + caption + `", tooltip="` + caption + `; loses 20% to <b\"> and 0.5% to a", style=dashed];`,
		`"a" -- "c" [label="suspect", style=dashed];`,
	} {
		if !strings.Contains(dot, want) {
			t.Errorf("%s is missing from:\n%s", want, dot)
		}
	}
	svg := written(t, troubled.WriteSVG)
	if got := draw(t, troubled).Groups[2].Texts; !slices.Contains(got, caption) || strings.Count(svg, "dasharray") != 2 || !strings.Contains(svg, "0.5% to a</title>") {
		t.Errorf("the captions are %q in:\n%s", got, svg)
	}
}

func TestLossFollowsItsDirectionAndOtherMeaningsAreIgnored(t *testing.T) {
	for properties, want := range map[string]Link{
		`"loss_forward": 0.2`:                                   {B: 1, Loss: 0.2, LossBA: 0.2},
		`"loss": "5 %", "condition": "Backup"`:                  {B: 1, Loss: 0.05, Condition: Backup},
		`"loss": 3.5, "cost_ms": "high", "condition": "buried"`: {B: 1},
		`"bandwidth": "20Mbit", "backup": true`:                 {B: 1, Bandwidth: 20e6, Condition: Backup},
		`"bandwidth": 20, "backup": false`:                      {B: 1},
		`"LinkSpeedRaw": 1.55e8`:                                {B: 1, Bandwidth: 155e6},
		`"loss": "NaN", "cost_ms": -1`:                          {B: 1},
	} {
		g := mustRead(t, `{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "b", "target": "a", `+properties+`}]}`)
		if g.Links[0] != want {
			t.Errorf("%s gives %+v, want %+v", properties, g.Links[0], want)
		}
	}
}

func TestSVGNamesNearlyEveryNode(t *testing.T) {
	draw(t, &Graph{})
	for _, spec := range []string{"line:1", "full:5", "star:50", "grid:10x20", "random:200"} {
		g := generate(t, spec)
		if names := len(draw(t, g).Groups[2].Texts); names < len(g.Nodes)*95/100 {
			t.Errorf("%s has only %d names", spec, names)
		}
	}
	g := generate(t, "random:30")
	if first, second := written(t, g.WriteSVG), written(t, g.WriteSVG); first != second {
		t.Error("two pictures of one graph differ")
	}
}

func TestSVGHasNorthUpAndEastRight(t *testing.T) {
	g := generate(t, "ring:4")
	for n, place := range []Place{{10, 0}, {0, -10}, {-10, 0}, {0, 10}} {
		g.Nodes[n].Place = &place
	}
	if c := draw(t, g).Groups[1].Circles; c[0].Y >= c[2].Y || c[1].X >= c[3].X {
		t.Errorf("north, west, south and east are at %v", c)
	}
}

func TestWritersReportAFailedWrite(t *testing.T) {
	r, w := io.Pipe()
	r.Close()
	for _, write := range []func(io.Writer) error{sample.WriteNetJSON, sample.WriteDOT, sample.WriteSVG} {
		if err := write(w); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("got %v", err)
		}
	}
}
