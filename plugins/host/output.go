package host

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/time/rate"
)

const (
	maxLine        = 1024 // bytes; the rest of a line is dropped
	linesPerSecond = 20
	linesAtOnce    = 200
	// bytesPerSecond bounds the work that a flood costs the host. A plugin that
	// prints faster is made to wait.
	bytesPerSecond = 4 << 20
	warnFor        = time.Minute
)

// journal puts a plugin's lines in the log, at a bounded rate. It belongs to
// the program, so a crash loop gains no fresh allowance.
type journal struct {
	log *slog.Logger

	mu        sync.Mutex
	allowance *rate.Limiter
	notices   *rate.Limiter
	dropped   int // since the last notice
	// When a line was last dropped, and when one last was no text.
	floodedAt, junkAt time.Time
}

func newJournal(log *slog.Logger) *journal {
	return &journal{log: log, allowance: rate.NewLimiter(linesPerSecond, linesAtOnce), notices: rate.NewLimiter(1, 1)}
}

// add reports whether the line was within the allowance.
func (j *journal) add(line []byte) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	now := time.Now()
	allowed := j.allowance.AllowN(now, 1)
	if allowed {
		j.log.Info("plugin output", "line", printable(string(line)))
	} else {
		j.dropped++
		j.floodedAt = now
	}
	if isJunk(line) {
		j.junkAt = now
	}
	if j.dropped > 0 && j.notices.AllowN(now, 1) {
		j.log.Warn("plugin prints too much", "dropped_lines", j.dropped)
		j.dropped = 0
	}
	return allowed
}

// isJunk leaves the end of a line alone, where a cut may have split a character,
// and lets tabs, returns and the escapes of colours pass.
func isJunk(line []byte) bool {
	for at, r := range string(line) {
		if at < maxLine-utf8.UTFMax && (r == utf8.RuneError || unicode.IsControl(r) && !strings.ContainsRune("\t\r\x1b", r)) {
			return true
		}
	}
	return false
}

// complaints tells what was wrong with the output lately.
func (j *journal) complaints() (list []string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if time.Since(j.floodedAt) < warnFor {
		list = append(list, fmt.Sprintf("it floods the log, so lines past %d a second are dropped", linesPerSecond))
	}
	if time.Since(j.junkAt) < warnFor {
		list = append(list, "it prints junk that is no text; see the log")
	}
	return list
}

// exitLine remembers the line that best explains a process's end.
type exitLine struct {
	mu      sync.Mutex
	line    []byte
	crashed bool // line heads a Go crash, and what follows is its stack
	flooded bool // the journal dropped the latest line
}

func (w *exitLine) add(line []byte, logged bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	crash := bytes.HasPrefix(line, []byte("panic: ")) || bytes.HasPrefix(line, []byte("fatal error: "))
	if crash || !w.crashed {
		w.line, w.crashed = append(w.line[:0], line...), crash
	}
	w.flooded = !logged
}

func (w *exitLine) isFlooding() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.flooded
}

// String is a clause for the end of an error, or empty.
func (w *exitLine) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case len(w.line) == 0:
		return ""
	case w.flooded && !w.crashed:
		return "; it floods the log, last with: " + printable(string(w.line))
	}
	return "; it last printed: " + printable(string(w.line))
}

// readLines passes on each line that is not blank, cut to maxLine. The line is
// valid only during the call.
func readLines(r io.Reader, each func(line []byte)) {
	lines := bufio.NewReaderSize(paced{r}, 16*maxLine)
	for midLine := false; ; {
		line, err := lines.ReadSlice('\n')
		if line = bytes.TrimRight(line[:min(len(line), maxLine)], " \t\r\n"); len(line) > 0 && !midLine {
			each(line)
		}
		if midLine = errors.Is(err, bufio.ErrBufferFull); err != nil && !midLine {
			return
		}
	}
}

// paced reads at most bytesPerSecond.
type paced struct{ io.Reader }

func (p paced) Read(buffer []byte) (int, error) {
	n, err := p.Reader.Read(buffer)
	time.Sleep(time.Duration(n) * time.Second / bytesPerSecond)
	return n, err
}

// printable makes a plugin's text one bounded line that is safe on a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case unicode.IsPrint(r):
			return r
		}
		return unicode.ReplacementChar
	}, text[:min(len(text), maxLine)])
}
