package link

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"unicode"
)

const (
	partHello = iota + 1
	partGoodbye
	partMessage
	partFrame
)

const maxReason = 400

// Goodbye is the error of a link that the other end closed on purpose.
type Goodbye struct {
	// Reason is that end's own text, cut to one short printable line.
	Reason string
}

func (g *Goodbye) Error() string { return "the other end says: " + g.Reason }

func appendPart(to []byte, kind byte, body []byte) []byte {
	n := len(body)
	return append(append(to, kind, byte(n>>16), byte(n>>8), byte(n)), body...)
}

// readPart returns the next part. Its body is valid until the next call.
func (c *Conn) readPart(limit int) (kind byte, body []byte, err error) {
	if _, err := io.ReadFull(c.reader, c.head[:]); err != nil {
		return 0, nil, lost(err)
	}
	size := int(c.head[1])<<16 | int(c.head[2])<<8 | int(c.head[3])
	if size > limit {
		return 0, nil, fmt.Errorf("it sent %d bytes in one piece, and the limit is %d", size, limit)
	}
	c.body = slices.Grow(c.body[:0], size)[:size]
	if _, err := io.ReadFull(c.reader, c.body); err != nil {
		return 0, nil, lost(err)
	}
	if c.head[0] == partGoodbye {
		return 0, nil, &Goodbye{Reason: printable(c.body[:min(size, maxReason)])}
	}
	return c.head[0], c.body, nil
}

// lost words a connection's error without its ports, so that a failure which
// repeats reads the same each time.
func lost(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the other end closed the connection")
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Addr != nil {
		return op.Err
	}
	return err
}

func printable(text []byte) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, string(text))
}
