package peer

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
)

const (
	maxWarnings = 16
	warningLife = 15 * time.Second
	maxLine     = 600 // bytes of an error
	maxListed   = 3   // peers in one warning
)

// plainLine makes one short line of an error, which may quote what a stranger has sent.
func plainLine(text string) string {
	var line strings.Builder
	for _, r := range text {
		switch {
		case line.Len() >= maxLine:
			return line.String() + "…"
		case unicode.IsPrint(r):
			line.WriteRune(r)
		default:
			line.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return line.String()
}

func firstFew(items []string) string {
	if len(items) <= maxListed {
		return strings.Join(items, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(items[:maxListed], ", "), len(items)-maxListed)
}

// warningSet is a few warnings, each of which lapses unless it is repeated. The
// zero value is empty, and safe for concurrent use.
type warningSet struct {
	mu    sync.Mutex
	until map[string]time.Duration
}

func (t *warningSet) add(now time.Duration, text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.until == nil {
		t.until = map[string]time.Duration{}
	}
	t.expire(now)
	if _, known := t.until[text]; known || len(t.until) < maxWarnings {
		t.until[text] = now + warningLife
	}
}

func (t *warningSet) list(now time.Duration) []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire(now)
	return slices.Sorted(maps.Keys(t.until))
}

func (t *warningSet) expire(now time.Duration) {
	maps.DeleteFunc(t.until, func(_ string, until time.Duration) bool { return now >= until })
}
