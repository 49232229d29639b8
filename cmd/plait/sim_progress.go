package main

import (
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/plait-mesh/plait/core/sim"
)

const (
	// progressDelay keeps a short run silent.
	progressDelay    = 2 * time.Second
	progressInLog    = 5 * time.Second
	progressOnScreen = 200 * time.Millisecond
	eraseLine        = "\r\x1b[K"
)

// simProgress tells how the runs are getting on: on a terminal in one line that
// it rewrites, and elsewhere in a new line every few seconds.
type simProgress struct {
	out io.Writer
	// width is the terminal's, or zero if out is none.
	width   int
	started time.Time
	quit    chan struct{}
	printer sync.WaitGroup

	mu          sync.Mutex
	running     map[int]sim.Progress
	done, total int
}

func showSimProgress(out io.Writer, runs int) *simProgress {
	p := &simProgress{out: out, started: time.Now(), quit: make(chan struct{}), running: map[int]sim.Progress{}, total: runs}
	if file, ok := out.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		if width, _, err := term.GetSize(int(file.Fd())); err == nil {
			p.width = width
		}
	}
	p.printer.Go(p.print)
	return p
}

func (p *simProgress) update(run int, progress sim.Progress) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.running[run] = progress
}

func (p *simProgress) finish(run int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.running, run)
	p.done++
}

// stop returns once nothing more will be written.
func (p *simProgress) stop() {
	close(p.quit)
	p.printer.Wait()
}

func (p *simProgress) print() {
	for pause := progressDelay; ; {
		select {
		case <-p.quit:
			if pause == progressOnScreen {
				fmt.Fprint(p.out, eraseLine)
			}
			return
		case <-time.After(pause):
		}
		if line := p.line(); p.width > 0 {
			fmt.Fprint(p.out, eraseLine, line[:min(len(line), p.width-1)])
			pause = progressOnScreen
		} else {
			fmt.Fprintln(p.out, line)
			pause = progressInLog
		}
	}
}

func (p *simProgress) line() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	line := fmt.Sprintf("%v: %d of %d runs done", time.Since(p.started).Truncate(time.Second), p.done, p.total)
	for _, run := range slices.Sorted(maps.Keys(p.running)) {
		r := p.running[run]
		line += fmt.Sprintf("; %s, %s: %s, %d events", r.Strategy, r.Scenario, r.Phase, r.Events)
	}
	return line
}
