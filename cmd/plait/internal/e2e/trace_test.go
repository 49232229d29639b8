//go:build linux

package e2e

import (
	"encoding/json"
	"regexp"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

func TestPingAndTraceSayWhatIsWrong(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "b", "c")
	a, b, c := line[0], line[1], line[2]
	c.Configure(`interface { mode = "none" }`)
	startPromptly(l, line...)
	l.Wait("a reaches c", func() bool { return a.TryPlait("ping", "c", "--count", "1").Code == 0 })
	expect := func(code int, pattern string, args ...string) {
		t.Helper()
		if result := a.TryPlait(args...); result.Code != code || !regexp.MustCompile(pattern).MatchString(result.Stdout+result.Stderr) {
			t.Errorf("plait %q: want code %d and %q, got %v", args, code, pattern, result)
		}
	}
	expect(0, `^(answer from c in [\d.]+ ms\n){2}2 sent, 0 lost\n$`, "ping", "C", "--count", "2", "--interval", "0")
	expect(0, `^to c by gossip:\n1 +b +[\d.]+ ms\n2 +c +[\d.]+ ms\n$`, "trace", "c")
	expect(1, `no member is called "nobody"`, "ping", "nobody")
	expect(1, `a is this node`, "trace", "a")
	expect(2, `--count must be at least 1`, "ping", "c", "--count", "0")

	var outcome struct {
		Sent, Lost int
		RTTMs      []float64 `json:"rtt_ms"`
	}
	l.Check(json.Unmarshal([]byte(a.Plait("ping", "c", "--json", "--interval", "0")), &outcome), "read the JSON")
	if outcome.Sent != 4 || outcome.Lost != 0 || len(outcome.RTTMs) != 4 {
		t.Errorf("the outcome is %+v", outcome)
	}

	awaitBothCarriers(b, c, status.UDP)
	// Probes are smaller than any frame, so this link stays up and carries nothing.
	l.Between(b, c).DropTo(c, lab.UDP, lab.Over(90))
	expect(1, `(?s)1 +b +[\d.]+ ms\n2 +\* +no answer.*did not reach c`, "trace", "c")
	c.Stop()
	l.Wait("a has no route to c", func() bool { return a.RouteTo(c).Via == "" })
	expect(1, `no strategy has a route to c`, "ping", "c")
}
