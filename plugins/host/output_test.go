package host

import (
	"log/slog"
	"strings"
	"testing"
)

func TestOnlyFloodsAndJunkAreComplainedOf(t *testing.T) {
	for _, c := range []struct {
		line  string
		times int
		want  string
	}{
		{"naïve\t\x1b[31mred\x1b[0m", linesAtOnce, ""},
		{strings.Repeat("€", maxLine)[:maxLine], 1, ""},
		{"a\x00b", 1, "junk"},
		{"a\xffb", 1, "junk"},
		{"chatter", 100 * linesAtOnce, "floods"},
	} {
		j := newJournal(slog.New(slog.DiscardHandler))
		for range c.times {
			j.add([]byte(c.line))
		}
		if got := strings.Join(j.complaints(), "; "); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%.20q %d times: got %q, want %q", c.line, c.times, got, c.want)
		}
	}
}
