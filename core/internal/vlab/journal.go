package vlab

import (
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// A journal keeps at least this many of the latest lines and faults, and at most twice as many.
	keptLines, keptFaults = 5000, 300
	shownLines            = 200
	maxLine               = 4096
	shownLine             = 300
)

// journal is the nodes' logs and the lab's faults, merged in order of time.
type journal struct {
	title string
	start time.Time

	mu            sync.Mutex
	lines, faults []entry
	failure       string // the first of an actor
}

type entry struct {
	at   time.Duration
	node string // empty for a fault
	text string
}

func (e entry) String() string {
	if e.node == "" {
		return fmt.Sprintf("%9.3f >>> %s", e.at.Seconds(), e.text)
	}
	return fmt.Sprintf("%9.3f %s: %.*s", e.at.Seconds(), e.node, shownLine, e.text)
}

func appendBounded(entries []entry, e entry, kept int) []entry {
	if len(entries) == 2*kept {
		entries = slices.Delete(entries, 0, kept)
	}
	return append(entries, e)
}

func (j *journal) fault(text string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	e := entry{at: time.Since(j.start), text: text}
	j.faults, j.lines = appendBounded(j.faults, e, keptFaults), appendBounded(j.lines, e, keptLines)
}

// log takes a line in the format of [slog.TextHandler].
func (j *journal) log(node string, line []byte) {
	text := strings.TrimSpace(string(line[:min(len(line), maxLine)]))
	if _, rest, found := strings.Cut(text, " level="); found {
		text = strings.Replace(rest, " msg=", " ", 1)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = appendBounded(j.lines, entry{time.Since(j.start), node, text}, keptLines)
	if j.failure == "" && strings.Contains(text, `"actor failed`) {
		j.failure = node + ": " + strings.NewReplacer(`\n`, "\n", `\t`, "\t").Replace(text)
	}
}

func (j *journal) actorFailure() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.failure
}

// count returns how many of a node's kept lines contain a text.
func (j *journal) count(node, text string) (count int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, e := range j.lines {
		if e.node == node && strings.Contains(e.text, text) {
			count++
		}
	}
	return count
}

// size is about how many bytes the lines take.
func (j *journal) size() int {
	j.mu.Lock()
	defer j.mu.Unlock()
	size := cap(j.lines) * int(reflect.TypeFor[entry]().Size())
	for _, e := range j.lines {
		size += len(e.text)
	}
	return size
}

func showLog() bool { return os.Getenv("PLAIT_LOG") != "" }

// report returns a way to print the journal as it is now.
func (j *journal) report() func() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	faults, lines := slices.Clone(j.faults), j.lines
	if !showLog() {
		lines = lines[max(0, len(lines)-shownLines):]
	}
	lines = slices.Clone(lines)
	return func() string {
		var text strings.Builder
		fmt.Fprintf(&text, "%s\nfaults, by seconds of virtual time:\n", j.title)
		for _, e := range faults {
			fmt.Fprintln(&text, e)
		}
		fmt.Fprintf(&text, "the last %d lines of the log (PLAIT_LOG=1 shows up to %d):\n", len(lines), 2*keptLines)
		for _, e := range lines {
			fmt.Fprintln(&text, e)
		}
		return text.String()
	}
}
