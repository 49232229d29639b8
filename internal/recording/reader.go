package recording

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

var (
	// ErrCutShort is for a recording that lacks its last line.
	ErrCutShort = errors.New("it is cut short")
	// ErrTooLarge is for one of over MaxSize.
	ErrTooLarge = fmt.Errorf("it is larger than the %d MiB that a recording may have", MaxSize>>20)

	errOther = errors.New(`it is no recording; make one with "plait plugin record"`)
)

// Reader takes a recording a step at a time.
type Reader struct {
	Header Header
	// End says why the recording ends, once Next has returned io.EOF.
	End string

	lines       *bufio.Scanner
	size, steps int
	now         time.Duration
}

// NewReader reads the header.
func NewReader(from io.Reader) (*Reader, error) {
	r := &Reader{lines: bufio.NewScanner(from)}
	r.lines.Buffer(nil, MaxLine)
	r.lines.Split(wholeLines)
	var first headerLine
	switch err := r.scan(); {
	case r.lines.Err() != nil && !errors.Is(r.lines.Err(), bufio.ErrTooLong):
		return nil, err
	case err != nil || json.Unmarshal(r.Line(), &first) != nil || first.Format != format:
		return nil, errOther
	case first.Version != version:
		return nil, fmt.Errorf("it is a recording of version %d, and this Plait reads version %d; upgrade Plait", first.Version, version)
	}
	r.Header = first.Header
	return r, nil
}

func wholeLines(data []byte, _ bool) (advance int, line []byte, _ error) {
	if end := bytes.IndexByte(data, '\n') + 1; end > 0 {
		return end, data[:end], nil
	}
	return 0, nil, nil
}

// Line is the last one read, until the next is.
func (r *Reader) Line() []byte { return r.lines.Bytes() }

func (r *Reader) scan() error {
	if !r.lines.Scan() {
		if errors.Is(r.lines.Err(), bufio.ErrTooLong) {
			return fmt.Errorf("it is longer than %d MiB", MaxLine>>20)
		}
		return cmp.Or(r.lines.Err(), ErrCutShort)
	}
	if r.size += len(r.Line()); r.size > MaxSize {
		return ErrTooLarge
	}
	return nil
}

// Next returns the next step, or io.EOF. It is not called again after an error.
func (r *Reader) Next() (Step, error) {
	l, err := r.nextLine()
	if err != nil {
		return Step{}, fmt.Errorf("line %d: %w", r.steps+2, err)
	}
	if l.End != nil {
		r.End = *l.End
		return Step{}, io.EOF
	}
	r.steps, r.now = r.steps+1, l.Now
	step := Step{Timed: routing.Timed{Now: l.Now, Event: unpack(l.Event.value)}, Unanswered: l.Unanswered}
	for _, action := range l.Actions {
		step.Actions = append(step.Actions, action.value)
	}
	return step, nil
}

func (r *Reader) nextLine() (l line, err error) {
	if err := r.scan(); err != nil {
		return l, err
	}
	switch err := decodeStrictly(r.Line(), &l); {
	case err != nil:
		return l, fmt.Errorf("it is damaged, or from a later release: %.200w", err)
	case (l.End == nil) == (l.Event == nil):
		return l, errors.New("it must have either an event or an end")
	case l.End != nil:
		return l, nil
	case l.Now < r.now:
		return l, errors.New("its time runs backwards")
	}
	if _, isStart := l.Event.value.(Start); isStart != (r.steps == 0) {
		return l, errors.New("the first event must be Start, and no other")
	}
	return l, nil
}
