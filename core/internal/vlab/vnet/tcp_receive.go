package vnet

import "time"

const (
	// receiveBuffer limits what waits for Read, in order or not.
	receiveBuffer = 3 << 20
	ackDelay      = 40 * time.Millisecond
)

// receiver is the half of a connection that receives.
type receiver struct {
	theirFirstSeq uint32
	theirStamp    uint32 // to echo
	expected      int64  // the next offset, and zero before their SYN
	gotFIN        bool

	unread   [][]byte
	buffered int
	// early has the segments beyond a gap, by offset. They may overlap, as a tunnel may cut them.
	early            map[int64]*packet
	sackFrom, sackTo int64 // the latest run of them

	unacknowledged int // segments
	advertised     int // the last window
	delayedACK     *timer
}

func (c *conn) takeData(p *packet, offset int64) {
	end := offset + p.span()
	switch {
	case offset < c.expected && end <= c.expected || end > c.expected+int64(c.window())+1:
		c.sendACK()
	case end == offset:
	case offset > c.expected:
		if c.early == nil {
			c.early = map[int64]*packet{}
		}
		if offset != c.sackTo {
			c.sackFrom = offset
		}
		if had := c.early[offset]; had == nil || had.span() < p.span() {
			c.early[offset] = p
		}
		c.sackTo = end
		c.sendACK()
	default:
		if c.unacknowledged == 0 {
			c.theirStamp = p.tcp.stamp
		}
		hadGap := len(c.early) > 0
		for ; p != nil; p, offset = c.takeEarly() {
			fresh := p.payload[c.expected-offset:]
			c.expected, c.gotFIN = offset+p.span(), p.tcp.flags.has(flagFIN)
			c.unread, c.buffered = append(c.unread, fresh), c.buffered+len(fresh)
		}
		c.changed.Broadcast()
		if c.unacknowledged++; c.unacknowledged > 1 || hadGap || c.gotFIN {
			c.sendACK()
		} else {
			c.delayedACK.set(c.network.now() + ackDelay)
		}
	}
}

// takeEarly returns a segment that has the next byte, if there is one, and drops those before it.
func (c *conn) takeEarly() (next *packet, offset int64) {
	if next = c.early[c.expected]; next != nil {
		delete(c.early, c.expected)
		return next, c.expected
	}
	for from, p := range c.early {
		if from > c.expected {
			continue
		}
		if delete(c.early, from); from+p.span() > c.expected && (next == nil || from+p.span() > offset+next.span()) {
			next, offset = p, from
		}
	}
	return next, offset
}

func (c *conn) window() int { return max(receiveBuffer-c.buffered, 0) }

func (c *conn) sendACK() { c.emit(0, c.next, nil) }

// acknowledge fills in the receiver's part of a segment. One with data has no room for a SACK block.
func (c *conn) acknowledge(t *tcpFields, withSACK bool) {
	c.advertised = c.window()
	if t.window = uint16(c.advertised >> windowScale); c.expected == 0 {
		return
	}
	t.flags |= flagACK
	t.ack, t.echoStamp = c.theirFirstSeq+uint32(c.expected), c.theirStamp
	if withSACK && c.sackFrom > c.expected {
		t.sackFrom, t.sackTo = c.theirFirstSeq+uint32(c.sackFrom), c.theirFirstSeq+uint32(c.sackTo)
	}
	c.unacknowledged = 0
	c.delayedACK.stop()
}

// consume moves data to a reader, and tells the other end if that reopens the window.
func (c *conn) consume(into []byte) (size int) {
	for len(c.unread) > 0 && size < len(into) {
		copied := copy(into[size:], c.unread[0])
		size += copied
		if c.unread[0] = c.unread[0][copied:]; len(c.unread[0]) == 0 {
			c.unread[0], c.unread = nil, c.unread[1:]
		}
	}
	c.buffered -= size
	if !c.ended && c.window() >= max(2*c.advertised, receiveBuffer/16) {
		c.sendACK()
	}
	return size
}
