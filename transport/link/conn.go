package link

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/transport/identity"
)

const (
	maxPart         = 1<<18 + 1<<10 // one message or frame
	maxMessageQueue = 4 << 20       // beyond it the link closes, as messages may not be lost
	maxFrameQueue   = 512 << 10     // beyond it frames are dropped
	roomBelow       = 256 << 10     // see HasRoom
	goodbyeTimeout  = 250 * time.Millisecond
	frameRoomLife   = 5 * time.Second // how long the room that a burst of frames took is kept
)

// Conn is an open link. One goroutine calls Receive; any may call the rest.
type Conn struct {
	// Certificate is the other end's, as admitted.
	Certificate *identity.Certificate
	// Own is the one that this end showed.
	Own *identity.Certificate
	// Greeting is the other end's [Handshake.Greeting].
	Greeting []byte
	// Secret is known to the two ends alone, and is new for each link.
	Secret []byte

	stream *tls.Conn
	reader io.Reader
	head   [4]byte
	body   []byte

	mu       sync.Mutex
	messages []byte
	frames   []byte
	onRoom   []Waker
	reason   error // set once, when the link starts to close

	work chan struct{}
	done chan struct{}
}

func newConn(stream *tls.Conn) *Conn {
	return &Conn{
		stream: stream,
		reader: bufio.NewReader(stream),
		work:   make(chan struct{}, 1),
		done:   make(chan struct{}),
	}
}

// Local is this end's address.
func (c *Conn) Local() netip.AddrPort { return addressOf(c.stream.LocalAddr()) }

// Remote is the other end's address.
func (c *Conn) Remote() netip.AddrPort { return addressOf(c.stream.RemoteAddr()) }

func addressOf(address net.Addr) netip.AddrPort {
	tcp, _ := address.(*net.TCPAddr)
	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap(), tcp.AddrPort().Port())
}

// Receive waits for the next message or frame, which is valid until the next
// call. Once the link has ended, it returns why.
func (c *Conn) Receive() (body []byte, isFrame bool, err error) {
	for {
		kind, body, err := c.readPart(maxPart)
		if err != nil {
			return nil, false, c.Abort(err)
		}
		if kind == partMessage || kind == partFrame {
			return body, kind == partFrame, nil
		}
	}
}

// Send queues a copy of a message, ahead of all waiting frames. It never
// blocks: a link whose other end has fallen 4 MiB behind is closed.
func (c *Conn) Send(message []byte) {
	c.mu.Lock()
	fits := len(c.messages)+len(message) <= maxMessageQueue
	if fits && c.reason == nil {
		c.messages = appendPart(c.messages, partMessage, message)
	}
	c.mu.Unlock()
	if !fits {
		_ = c.Abort(fmt.Errorf("it has left %d MiB of messages unread", maxMessageQueue>>20))
	}
	c.nudge()
}

// SendFrame queues a copy of a frame, and reports whether there was room.
func (c *Conn) SendFrame(frame []byte) bool {
	c.mu.Lock()
	fits := len(c.frames)+len(frame) <= maxFrameQueue && c.reason == nil
	if fits {
		c.frames = appendPart(c.frames, partFrame, frame)
	}
	c.mu.Unlock()
	c.nudge()
	return fits
}

// Waker is a comparable value whose Wake does not block.
type Waker interface{ Wake() }

// HasRoom reports whether few messages are waiting. If many are, it wakes then
// once they have left.
func (c *Conn) HasRoom(then Waker) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.messages) < roomBelow {
		return true
	}
	if !slices.Contains(c.onRoom, then) {
		c.onRoom = append(c.onRoom, then)
	}
	return false
}

// Close sends the waiting messages and the reason, which the other end gets as
// a [Goodbye]. It returns at once; the link is gone within 250 ms.
func (c *Conn) Close(reason error) {
	_ = c.end(reason)
	_ = c.stream.SetDeadline(time.Now().Add(goodbyeTimeout)) // fails only if it is gone already
	c.nudge()
}

// Abort resets the connection, and returns the first reason that the link was
// given to end.
func (c *Conn) Abort(reason error) error {
	reason = c.end(reason)
	if tcp, ok := c.stream.NetConn().(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0) // a reset gets through where a FIN would queue behind lost data
	}
	_ = c.stream.NetConn().Close()
	c.nudge()
	return reason
}

// Done is closed when the link has stopped writing.
func (c *Conn) Done() <-chan struct{} { return c.done }

func (c *Conn) end(reason error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.reason == nil {
		c.reason = reason
	}
	return c.reason
}

func (c *Conn) nudge() {
	select {
	case c.work <- struct{}{}:
	default:
	}
}

func (c *Conn) write() {
	defer close(c.done)
	defer func() {
		if cause := recover(); cause != nil {
			_ = c.Abort(fmt.Errorf("its writer failed: %v", cause))
		}
	}()
	var spare []byte
	rest := time.NewTimer(frameRoomLife)
	defer rest.Stop()
	for {
		select {
		case <-c.work:
		case <-rest.C:
			spare = nil
		}
		c.mu.Lock()
		messages, frames, onRoom, reason := c.messages, c.frames, c.onRoom, c.reason
		c.messages, c.frames, c.onRoom = nil, spare[:0], nil
		c.mu.Unlock()
		if spare = nil; len(frames) > 0 {
			spare = frames
			rest.Reset(frameRoomLife)
		}

		if reason != nil {
			frames = appendPart(nil, partGoodbye, []byte(reason.Error()))
		}
		if !c.put(messages) {
			return
		}
		for _, then := range onRoom {
			then.Wake() // ahead of the frames, which may be stuck for long
		}
		if !c.put(frames) || reason != nil {
			return // Receive ends the connection, when the other end has or at the deadline
		}
	}
}

// put writes to the stream, or else ends the link and returns false.
func (c *Conn) put(parts []byte) bool {
	if len(parts) == 0 {
		return true
	}
	_, err := c.stream.Write(parts)
	if err != nil {
		_ = c.Abort(lost(err))
	}
	return err == nil
}

// refuse ends a handshake with a reason. It then reads on for a moment, since
// closing with unread input would reset the connection and lose the reason.
func (c *Conn) refuse(reason error) {
	_ = c.stream.SetDeadline(time.Now().Add(time.Second))
	if _, err := c.stream.Write(appendPart(nil, partGoodbye, []byte(reason.Error()))); err == nil {
		_ = c.stream.CloseWrite()
		_, _ = io.CopyN(io.Discard, c.reader, maxHello)
	}
}
