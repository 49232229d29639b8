//go:build linux

package compat

import (
	"os"
	"regexp"
	"testing"
	"time"
)

func TestAPolicyCrossesANodeThatIsTooOldForIt(t *testing.T) {
	l := newLab(t)
	line := l.Line("new1", "old", "new2")
	seat, old, far := line[0], line[1], line[2]
	mix(t, line)
	startLine(l, line...)
	reachAll(line...)
	text := "strategy \"peis\" {}\nstrategy \"gossip\" {}\nfirewall {\n  allow { nodes = [\"new1\"] }\n}\n"
	if err := os.WriteFile(l.Path("policy.hcl"), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	expect := func(pattern string, flags ...string) {
		t.Helper()
		got := seat.Plait(append([]string{"policy", "apply", l.Path("policy.hcl"), "--dir", l.CA()}, flags...)...)
		if t.Log(got); !regexp.MustCompile(pattern).MatchString(got) {
			t.Errorf("want %s", pattern)
		}
	}
	expect(`(?s)\+firewall.*3 nodes.*\ngossip +100%.*\npeis +100%`, "--dry-run")
	expect(`(?s)new1 +in force.*new2 +in force.*old +too old`)
	seat.Reach(far.IPv4)
	far.Reach(old.IPv4)
	if old.Ping(far.IPv4, 100, 300*time.Millisecond) {
		t.Error("the far node lets the old one in")
	}
	expectNothingMisread(t, line...)
}
