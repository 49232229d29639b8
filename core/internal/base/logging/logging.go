// Package logging is a node's log handler. Its level and format can change while
// it is in use, and it thins out lines that repeat.
package logging

import (
	"context"
	"io"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// One line may repeat a few times, and one message with differing details more often.
const (
	lineBurst    = 3
	lineEvery    = 10 * time.Second
	messageBurst = 100
	messageEvery = 500 * time.Millisecond
	maxTracked   = 1024
	maxKey       = 512
)

// Handler is a [slog.Handler]. Those derived from it share its settings and limits.
type Handler struct {
	*shared
	text, json slog.Handler
	attributes string
}

type shared struct {
	level   slog.LevelVar
	useJSON atomic.Bool

	mu              sync.Mutex
	lines, messages map[string]*rate.Limiter
	skipped         map[string]int // by message
}

// New returns a handler that writes text at level info.
func New(w io.Writer) *Handler {
	s := &shared{lines: map[string]*rate.Limiter{}, messages: map[string]*rate.Limiter{}, skipped: map[string]int{}}
	options := &slog.HandlerOptions{Level: &s.level}
	w = &lockedWriter{to: w}
	return &Handler{shared: s, text: slog.NewTextHandler(w, options), json: slog.NewJSONHandler(w, options)}
}

// Set changes the level, and chooses between text and JSON.
func (h *Handler) Set(level slog.Level, useJSON bool) {
	h.level.Set(level)
	h.useJSON.Store(useJSON)
}

// Enabled implements [slog.Handler].
func (h *Handler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level.Level() }

// WithAttrs implements [slog.Handler].
func (h *Handler) WithAttrs(attributes []slog.Attr) slog.Handler {
	return &Handler{h.shared, h.text.WithAttrs(attributes), h.json.WithAttrs(attributes), h.attributes + slog.GroupValue(attributes...).String()}
}

// WithGroup implements [slog.Handler].
func (h *Handler) WithGroup(name string) slog.Handler {
	return &Handler{h.shared, h.text.WithGroup(name), h.json.WithGroup(name), h.attributes + name}
}

// Handle implements [slog.Handler]. The first line after some were left out says how many.
func (h *Handler) Handle(ctx context.Context, record slog.Record) error {
	var line strings.Builder
	line.WriteString(record.Message + h.attributes)
	record.Attrs(func(a slog.Attr) bool {
		line.WriteString(a.String())
		return line.Len() < maxKey
	})
	skipped, allowed := h.admit(record.Time, record.Message, line.String())
	if !allowed {
		return nil
	}
	if skipped > 0 {
		record = record.Clone()
		record.AddAttrs(slog.Int("similar_skipped", skipped))
	}
	if h.useJSON.Load() {
		return h.json.Handle(ctx, record)
	}
	return h.text.Handle(ctx, record)
}

func (s *shared) admit(now time.Time, message, line string) (skipped int, allowed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !allow(s.lines, line, now, lineEvery, lineBurst) || !allow(s.messages, message, now, messageEvery, messageBurst) {
		if len(s.skipped) >= maxTracked {
			clear(s.skipped)
		}
		s.skipped[message]++
		return 0, false
	}
	skipped = s.skipped[message]
	delete(s.skipped, message)
	return skipped, true
}

func allow(limiters map[string]*rate.Limiter, key string, now time.Time, every time.Duration, burst int) bool {
	key = key[:min(len(key), maxKey)]
	if limiters[key] == nil {
		if len(limiters) >= maxTracked {
			clear(limiters)
		}
		limiters[strings.Clone(key)] = rate.NewLimiter(rate.Every(every), burst)
	}
	return limiters[key].AllowN(now, 1)
}

// lockedWriter lets the two formats share a writer.
type lockedWriter struct {
	mu sync.Mutex
	to io.Writer
}

func (w *lockedWriter) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.to.Write(p)
}
