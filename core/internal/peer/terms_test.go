package peer

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
)

func TestTheMoreCautiousEndsWordHolds(t *testing.T) {
	ours, theirs := Terms{Cost: time.Second, Bandwidth: 5e6, Tags: "b"}, Terms{Cost: time.Millisecond, Backup: true, Bandwidth: 9e6, Tags: "a,b"}
	want := Terms{Cost: time.Second, Backup: true, Bandwidth: 5e6, Tags: "a,b"}
	if got := ours.with(theirs); got != want || theirs.with(ours) != want || want.with(Terms{}) != want {
		t.Errorf("got %+v, want %+v from either end", got, want)
	}
}

func FuzzTerms(f *testing.F) {
	f.Add(uint64(40_000), "satellite dear")
	f.Add(uint64(math.MaxUint64), "a,b \x00 "+strings.Repeat("x y z ", 20))
	f.Fuzz(func(t *testing.T, cost uint64, tags string) {
		terms := parseTerms(&wirepb.Terms{CostUs: cost, Tags: strings.Split(tags, " ")})
		list := terms.Tags.List()
		if terms.Cost < 0 || terms.Cost > maxCost || len(list) > maxTags || slices.ContainsFunc(list, func(tag string) bool { return !tagName.MatchString(tag) }) {
			t.Errorf("%+v is out of bounds", terms)
		}
		if again := parseTerms(terms.message()); again != terms {
			t.Errorf("%+v comes back as %+v", terms, again)
		}
	})
}
