// Package lane carries frames to one neighbour, by the path that package liveness
// has found to work.
//
// Every datagram starts with a kind, the receiver's 24-bit index of the lane,
// and a counter, which together make its nonce. Of a frame only the header is
// authenticated. Probes, and the pieces of a frame that is too large for the
// path, are sealed whole.
package lane

import (
	"crypto/cipher"
	"encoding/binary"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/aead"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	kindFrame = iota + 1
	kindProbe
	kindPiece
)

const sealedOverhead = frame.PrefixSize + frame.TagSize

// SafeSize is a datagram that passes every path: IPv6's least MTU, less its header and UDP's.
const SafeSize = 1280 - 48

// streamRoom is the frame that suits the stream: one that is likely to fit when UDP returns.
const streamRoom = 1500 - 28

// Index is a node's own name for one of its lanes.
type Index uint32

// MaxIndex is the highest Index.
const MaxIndex = 1<<24 - 1

// IndexOf reads the index in a datagram, if it is long enough to be one of ours.
func IndexOf(datagram []byte) (Index, bool) {
	if len(datagram) < sealedOverhead {
		return 0, false
	}
	return Index(binary.BigEndian.Uint32(datagram) & MaxIndex), true
}

// Config makes a [Lane].
type Config struct {
	Neighbour     routing.NodeID
	Local, Remote Index
	// Secret is shared by both ends, of which exactly one is First.
	Secret []byte
	First  bool
	AES    bool
	// Stream queues a frame on the TCP side. A shortcut has none.
	Stream func(frame []byte) bool
	// OnProbe and OnTraffic run on the forwarding path, and must not block. They
	// tell the lane's monitor of a probe, and of traffic since [Lane.Watch]. OnProbe
	// gets the count of frames and pieces that came by UDP before it. It keeps no
	// part of the probe, and reports whether it was well formed.
	OnProbe   func(probe []byte, from underlay.Path, received uint32) bool
	OnTraffic func()
}

// Lane is the part of a link or a shortcut that the forwarding path uses. It is
// safe for concurrent use.
type Lane struct {
	Config
	sealer, opener cipher.AEAD

	path  atomic.Pointer[underlay.Path] // nil while UDP does not work
	limit atomic.Int32                  // the largest datagram known to pass

	// Direct has the neighbour's own packets take the lane, whatever the route.
	Direct atomic.Bool
	// Suspect is set while the lane does not answer.
	Suspect atomic.Bool
	// Doubt is set sooner, as soon as an answer is late. Bridge says that a suspect
	// lane has no way round.
	Doubt, Bridge atomic.Bool
	// Bandwidth is in bits a second, as the operator gave it. Zero is unknown.
	Bandwidth atomic.Uint64
	siblings  atomic.Pointer[[]*Lane]

	counter atomic.Uint64
	pieced  atomic.Uint32 // numbers the frames that go in pieces
	tallies

	window frame.Window

	mu      sync.Mutex
	partial [4]reassembly
}

// New returns a lane that uses its stream until it is given a UDP path.
func New(config Config) *Lane {
	out, in := "lane first", "lane second"
	if !config.First {
		out, in = in, out
	}
	l := &Lane{Config: config, sealer: aead.New(config.Secret, out, config.AES), opener: aead.New(config.Secret, in, config.AES)}
	l.limit.Store(SafeSize)
	l.SetSiblings(nil)
	return l
}

// IsShortcut reports whether the lane serves one session, outside any link.
func (l *Lane) IsShortcut() bool { return l.Stream == nil }

// Path is where frames go by UDP, or nil while they do not.
func (l *Lane) Path() *underlay.Path { return l.path.Load() }

// SetPath moves frames to a UDP path, or with nil to the stream.
func (l *Lane) SetPath(path *underlay.Path) { l.path.Store(path) }

// Siblings returns the link's other lanes that may carry frames. The list must not be changed.
func (l *Lane) Siblings() []*Lane { return *l.siblings.Load() }

// SetSiblings replaces that list.
func (l *Lane) SetSiblings(siblings []*Lane) { l.siblings.Store(&siblings) }

// Limit is the largest datagram that the lane sends.
func (l *Lane) Limit() int { return int(l.limit.Load()) }

// Room is the largest frame that crosses the lane whole.
func (l *Lane) Room() int {
	if l.path.Load() == nil {
		return streamRoom
	}
	return l.Limit()
}

// SetLimit takes the size of the largest datagram that is known to pass.
func (l *Lane) SetLimit(size int) { l.limit.Store(int32(size)) }

// SendProbe seals a probe, padded to a datagram of at least size bytes, and sends it.
func (l *Lane) SendProbe(path *underlay.Path, probe []byte, size int) {
	datagram := make([]byte, max(size, sealedOverhead+len(probe)))
	copy(datagram[frame.PrefixSize:], probe)
	l.probesOut.Add(1)
	l.seal(datagram, kindProbe, new(frame.Nonce))
	_ = path.Send(datagram) // a probe that cannot leave is one that is not answered
}

// Send authenticates a frame in place and queues it. It reports whether there
// was a carrier with room.
func (l *Lane) Send(batch *underlay.Batch, f frame.Frame, nonce *frame.Nonce) bool {
	l.noteSent(f)
	path := l.path.Load()
	if path == nil {
		l.streamed.Add(1)
		return l.Stream != nil && l.Stream(f)
	}
	if limit := int(l.limit.Load()); len(f) > limit {
		l.sendPieces(batch, path, f, limit, nonce)
		return true
	}
	l.sealer.Seal(f[frame.HopTagAt:frame.HopTagAt], l.stamp(f, kindFrame, nonce), nil, f[frame.PrefixSize:frame.HopTagAt])
	batch.Add(path, f)
	return true
}

// Open checks a datagram, and returns the frame that it is or completes, if any.
// A probe goes to OnProbe.
func (l *Lane) Open(datagram []byte, from netip.AddrPort, on underlay.Socket, room *frame.Nonce) (frame.Frame, counters.Reason) {
	counter := l.window.Expand(binary.BigEndian.Uint32(datagram[4:]))
	nonce, isFrame := room.Of(binary.BigEndian.Uint32(datagram), counter), datagram[0] == kindFrame
	body := datagram[frame.PrefixSize:]
	var err error
	if isFrame {
		if len(datagram) < frame.HeaderSize || len(datagram) > frame.MaxSize {
			return nil, counters.Malformed
		}
		_, err = l.opener.Open(nil, nonce, datagram[frame.HopTagAt:frame.HeaderSize], datagram[frame.PrefixSize:frame.HopTagAt])
	} else {
		body, err = l.opener.Open(body[:0], nonce, body, nil)
	}
	if err != nil {
		return nil, counters.Unauthentic
	}

	switch {
	case !l.window.Accept(counter):
		return nil, counters.Replayed
	case isFrame:
		l.count(&l.byUDP, len(datagram))
		return datagram, counters.None
	case datagram[0] == kindPiece:
		l.count(&l.byUDP, len(body))
		return l.addPiece(body)
	case datagram[0] == kindProbe:
		if l.OnProbe(body, underlay.NewPath(on, from, netip.Addr{}), l.window.Accepted()-l.probesIn.Add(1)) {
			return nil, counters.None
		}
	}
	return nil, counters.Malformed
}

// FromStream checks the size of a frame that came by TCP, and counts it.
func (l *Lane) FromStream(body []byte) (frame.Frame, counters.Reason) {
	if len(body) < frame.HeaderSize || len(body) > frame.MaxSize {
		return nil, counters.Malformed
	}
	l.count(&l.byStream, len(body))
	return body, counters.None
}

// stamp writes a datagram's prefix, and returns its nonce.
func (l *Lane) stamp(datagram []byte, kind uint32, nonce *frame.Nonce) []byte {
	fields, counter := kind<<24|uint32(l.Remote), l.counter.Add(1)
	binary.BigEndian.PutUint32(datagram, fields)
	binary.BigEndian.PutUint32(datagram[4:], uint32(counter))
	return nonce.Of(fields, counter)
}

// seal encrypts in place all between a datagram's prefix and the room for its tag.
func (l *Lane) seal(datagram []byte, kind uint32, nonce *frame.Nonce) {
	body := datagram[frame.PrefixSize : len(datagram)-frame.TagSize]
	l.sealer.Seal(body[:0], l.stamp(datagram, kind, nonce), body, nil)
}
