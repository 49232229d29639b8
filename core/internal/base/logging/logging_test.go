package logging

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// inBubble runs a story on virtual time. lines returns those written since its last call.
func inBubble(t *testing.T, story func(t *testing.T, h *Handler, lines func() []string)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		var output bytes.Buffer
		story(t, New(&output), func() []string {
			defer output.Reset()
			return strings.FieldsFunc(output.String(), func(r rune) bool { return r == '\n' })
		})
	})
}

func TestARepeatedLineIsThinnedAndCounted(t *testing.T) {
	inBubble(t, func(t *testing.T, h *Handler, lines func() []string) {
		log := slog.New(h)
		for range 1000 {
			log.Warn("no link", "peer", "a")
		}
		if got := lines(); len(got) != lineBurst {
			t.Errorf("got %d lines", len(got))
		}
		time.Sleep(lineEvery)
		log.Warn("no link", "peer", "a")
		log.Warn("no link", "peer", "b")
		if got := lines(); len(got) != 2 || !strings.HasSuffix(got[0], "similar_skipped=997") || strings.Contains(got[1], "skipped") {
			t.Errorf("got %q", got)
		}
	})
}

func TestEverNewDetailsAreThinnedInBoundedMemory(t *testing.T) {
	inBubble(t, func(t *testing.T, h *Handler, lines func() []string) {
		log := slog.New(h)
		for i := range 5000 {
			time.Sleep(2 * time.Millisecond)
			log.Warn("link refused", "from", fmt.Sprint(i, strings.Repeat("x", 2*maxKey)))
		}
		if got, most := len(lines()), messageBurst+int(10*time.Second/messageEvery); got > most || got < messageBurst {
			t.Errorf("got %d lines, want at most %d", got, most)
		}
		for key := range h.lines {
			if len(key) > maxKey || len(h.lines) > maxTracked {
				t.Fatalf("%d keys are kept, one of %d bytes", len(h.lines), len(key))
			}
		}
		if log.Info("link up"); len(lines()) != 1 {
			t.Error("the flood silenced another message")
		}
	})
}

func TestDerivedLoggersDifferInTheirLinesAndShareTheSettings(t *testing.T) {
	inBubble(t, func(t *testing.T, h *Handler, lines func() []string) {
		a, b := slog.New(h).With("strategy", "a"), slog.New(h).With("strategy", "b")
		for range 10 {
			a.Info("restarted")
			b.Info("restarted")
			a.Debug("detail")
		}
		if got := lines(); len(got) != 2*lineBurst {
			t.Errorf("got %q", got)
		}
		h.Set(slog.LevelDebug, true)
		a.WithGroup("g").Debug("detail", "text", "two\nlines")
		if got := lines(); len(got) != 1 || !strings.HasSuffix(got[0], `"strategy":"a","g":{"text":"two\nlines"}}`) {
			t.Errorf("got %q", got)
		}
	})
}
