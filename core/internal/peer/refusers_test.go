package peer

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

func TestRefusalsAreFewAndLapse(t *testing.T) {
	var s refusers
	for id := range routing.NodeID(2 * maxLinks) {
		s.add(id, refusal{name: fmt.Sprint("n", id), reason: fmt.Sprint("reason ", id%100)})
	}
	unlinked := func(routing.NodeID) bool { return false }
	if lines := s.lines(refusalLife-1, unlinked); len(lines) != maxWarnings || len(s.byID) != maxLinks {
		t.Errorf("%d refusals make %d lines", len(s.byID), len(lines))
	}
	if lines := s.lines(0, func(id routing.NodeID) bool { return id != 7 }); len(lines) != 1 || lines[0] != "this node is refused by n7: reason 7" {
		t.Errorf("with all but one linked, the lines are %q", lines)
	}
	if lines := s.lines(refusalLife, unlinked); len(lines)+len(s.byID) > 0 {
		t.Errorf("these have not lapsed: %q", lines)
	}
}

func TestAnErrorBecomesOneShortPlainLine(t *testing.T) {
	for text, want := range map[string]string{
		`run "plait ca" at zürich`:     `run "plait ca" at zürich`,
		"a\nok\r\x1b[2J\u202e\xff":     `a\nok\r\x1b[2J\u202e` + "\ufffd",
		strings.Repeat("é", 5*maxLine): strings.Repeat("é", maxLine/2) + "…",
	} {
		if got := plainLine(text); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
