package counters

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestTheManualExplainsEveryReasonAndNoOther(t *testing.T) {
	page, err := os.ReadFile("../../../../docs/monitoring.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "\n## Drops\n")
	section, _, _ = strings.Cut(section, "\n## ")
	var explained []string
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)` \\| [^|]+ \\| [^|]+ \\|$").FindAllStringSubmatch(section, -1) {
		explained = append(explained, row[1])
	}
	slices.Sort(explained)
	counted := slices.Sorted(maps.Keys(new(Drops).ByName()))
	if !slices.Equal(explained, counted) || len(counted) != int(reasons)-1 {
		t.Errorf("of %d reasons, the manual explains\n%q\nand the node counts\n%q", reasons-1, explained, counted)
	}
}
