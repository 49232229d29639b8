//go:build linux

package lab

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
)

// Run calls story outside a test, runs its clean-ups, and returns its failures.
// A skip counts as one. What the story logs goes to log.
func Run(log io.Writer, story func(T)) error {
	s := &script{log: log}
	finish(func() { story(s) })
	for _, cleanup := range slices.Backward(s.cleanups) {
		finish(cleanup)
	}
	return errors.Join(s.failures...)
}

// finish calls f on a goroutine of its own, which Fatalf may end.
func finish(f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	<-done
}

// script is the [T] of a program that is not a test.
type script struct {
	log      io.Writer
	cleanups []func()
	failures []error
}

func (s *script) Helper()          {}
func (s *script) Failed() bool     { return len(s.failures) > 0 }
func (s *script) Cleanup(f func()) { s.cleanups = append(s.cleanups, f) }

func (s *script) Logf(format string, args ...any) {
	fmt.Fprintf(s.log, format+"\n", args...)
}

func (s *script) Errorf(format string, args ...any) {
	s.failures = append(s.failures, fmt.Errorf(format, args...))
}

func (s *script) Fatalf(format string, args ...any) {
	s.Errorf(format, args...)
	runtime.Goexit()
}

func (s *script) Skipf(format string, args ...any) { s.Fatalf(format, args...) }
