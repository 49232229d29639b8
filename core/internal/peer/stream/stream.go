// Package stream carries a link's topic messages, once each and in order, while the
// link moves from one connection to another.
//
// The messages are numbered by counting them. A link that has only ever had one
// connection pays for no more than that. From [Stream.Retain] on, the sender keeps
// each until it is acknowledged, and repeats those on the next connection.
package stream

import (
	"errors"
	"fmt"
	"sync"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/transport/link"
)

const (
	// maxRetained is below what a connection queues, so that all can be repeated at once.
	maxRetained = 3 << 20
	// An acknowledgement follows so many bytes, with each message counted as topic.MessageCost more.
	acknowledgeAfter = 4 << 10
)

// ErrBroken ends all of a link's connections.
var ErrBroken = errors.New("messages were lost when the link changed its path")

// Stream is safe for concurrent use, and is a [topic.Conn].
type Stream struct {
	sending      sync.Mutex
	conn         topic.Conn
	retaining    bool
	first        uint64 // the number of retained[0], or else of the next message
	retained     [][]byte
	retainedSize int
	confirmed    bool // the other end has all before first

	receiving     sync.Mutex // may be held while sending is taken
	received      uint64
	acknowledging bool
	unanswered    int
	theirs        topic.Conn
}

// New starts a stream on a link's first connection.
func New(conn topic.Conn) *Stream { return &Stream{conn: conn, theirs: conn} }

// Send queues a message, which must not change afterwards.
func (s *Stream) Send(message []byte) {
	s.sending.Lock()
	defer s.sending.Unlock()
	if s.conn.Send(message); !s.retaining {
		s.first++
		return
	}
	s.retained, s.retainedSize = append(s.retained, message), s.retainedSize+len(message)+topic.MessageCost
	for s.retainedSize > maxRetained {
		s.release()
		s.confirmed = false
	}
}

func (s *Stream) release() {
	s.retainedSize -= len(s.retained[0]) + topic.MessageCost
	s.retained[0] = nil
	s.retained, s.first = s.retained[1:], s.first+1
}

// HasRoom implements [topic.Conn].
func (s *Stream) HasRoom(then link.Waker) bool {
	s.sending.Lock()
	defer s.sending.Unlock()
	return s.conn.HasRoom(then)
}

// Retain prepares for a move. The other end must have announced paths.
func (s *Stream) Retain() {
	s.sending.Lock()
	defer s.sending.Unlock()
	if !s.retaining {
		s.resume(s.conn)
	}
}

// Movable reports whether a move is sure to lose nothing.
func (s *Stream) Movable() bool {
	s.sending.Lock()
	defer s.sending.Unlock()
	return s.confirmed
}

// MoveTo sends on another connection from now on.
func (s *Stream) MoveTo(conn topic.Conn) {
	s.sending.Lock()
	defer s.sending.Unlock()
	s.resume(conn)
}

func (s *Stream) resume(conn topic.Conn) {
	s.conn, s.retaining = conn, true
	conn.Send(wirepb.Marshal(&wirepb.Link{Body: &wirepb.Link_Resume{Resume: s.first}}))
	for _, message := range s.retained {
		conn.Send(message)
	}
}

// Theirs returns the connection that the other end has last moved to.
func (s *Stream) Theirs() topic.Conn {
	s.receiving.Lock()
	defer s.receiving.Unlock()
	return s.theirs
}

// Reader takes what arrives on one connection. It belongs to one goroutine.
type Reader struct {
	stream  *Stream
	conn    topic.Conn
	deliver func(*wirepb.Link) error
	next    uint64
}

// NewReader returns a reader. Calls of deliver, from any of them, come one at a time.
func (s *Stream) NewReader(conn topic.Conn, deliver func(*wirepb.Link) error) *Reader {
	return &Reader{stream: s, conn: conn, deliver: deliver}
}

// Handle takes a message of some size, and ignores one that is not the stream's.
func (r *Reader) Handle(message *wirepb.Link, size int) error {
	s := r.stream
	s.receiving.Lock()
	defer s.receiving.Unlock()
	switch body := message.GetBody().(type) {
	case *wirepb.Link_Received:
		return s.acknowledged(body.Received)
	case *wirepb.Link_Resume:
		if r.next = body.Resume; r.next > s.received {
			return ErrBroken
		}
		s.theirs, s.acknowledging = r.conn, true
		r.acknowledge()
	case *wirepb.Link_Open, *wirepb.Link_Data, *wirepb.Link_Credit:
		if r.next++; r.next <= s.received {
			return nil // another connection has brought it
		}
		if s.received, s.unanswered = r.next, s.unanswered+size+topic.MessageCost; s.acknowledging && s.unanswered >= acknowledgeAfter {
			r.acknowledge()
		}
		return r.deliver(message)
	}
	return nil
}

func (r *Reader) acknowledge() {
	r.stream.unanswered = 0
	r.conn.Send(wirepb.Marshal(&wirepb.Link{Body: &wirepb.Link_Received{Received: r.stream.received}}))
}

func (s *Stream) acknowledged(count uint64) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	if sent := s.first + uint64(len(s.retained)); count > sent {
		return fmt.Errorf("it acknowledged %d messages of %d", count, sent)
	}
	for s.first < count {
		s.release()
	}
	s.confirmed = s.confirmed || count == s.first
	return nil
}
