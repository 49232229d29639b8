package lane

import (
	"encoding/binary"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
)

// A piece starts with its frame's id (4) and size (2), its own number (1) and
// the count of pieces (1). All but the last are of one size.
const (
	pieceHeader = 8
	maxPieces   = 8
)

// reassembly is a frame whose pieces are coming in.
type reassembly struct {
	id      uint32
	missing uint8 // a bit for each piece
	data    []byte
}

func pieceSize(frameSize, count int) int { return (frameSize + count - 1) / count }

func (l *Lane) sendPieces(batch *underlay.Batch, path *underlay.Path, f frame.Frame, limit int, nonce *frame.Nonce) {
	// The frame may lie in the batch's own buffer, which Reserve reuses.
	var saved [frame.MaxSize]byte
	rest := saved[:copy(saved[:], f)]

	id := l.pieced.Add(1)
	count := pieceSize(len(f), limit-sealedOverhead-pieceHeader)
	for number := range count {
		size := min(pieceSize(len(f), count), len(rest))
		datagram := batch.Reserve(sealedOverhead + pieceHeader + size)
		body := datagram[frame.PrefixSize:]
		binary.BigEndian.PutUint32(body, id)
		binary.BigEndian.PutUint16(body[4:], uint16(len(f)))
		body[6], body[7] = byte(number), byte(count)
		copy(body[pieceHeader:], rest[:size])
		rest = rest[size:]
		l.seal(datagram, kindPiece, nonce)
		batch.Add(path, datagram)
	}
}

// addPiece returns a frame once it has all of its pieces. The reason Incomplete
// is about an older frame, which this one has pushed out.
func (l *Lane) addPiece(body []byte) (frame.Frame, counters.Reason) {
	if len(body) < pieceHeader {
		return nil, counters.Malformed
	}
	id, size := binary.BigEndian.Uint32(body), int(binary.BigEndian.Uint16(body[4:]))
	number, count, data := int(body[6]), int(body[7]), body[pieceHeader:]
	if size < frame.HeaderSize || size > frame.MaxSize || count > maxPieces || number >= count {
		return nil, counters.Malformed
	}
	offset := number * pieceSize(size, count)
	if offset+len(data) > size {
		return nil, counters.Malformed
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	w, reason := l.slotFor(id), counters.None
	if w.id != id || len(w.data) != size {
		if w.data != nil {
			reason = counters.Incomplete
		}
		*w = reassembly{id: id, missing: uint8(1<<count - 1), data: make([]byte, size)}
	}
	copy(w.data[offset:], data)
	if w.missing &^= 1 << number; w.missing != 0 {
		return nil, reason
	}
	complete := w.data
	*w = reassembly{}
	return complete, reason
}

// slotFor returns the frame with this id, or else a free slot, or else the oldest.
func (l *Lane) slotFor(id uint32) *reassembly {
	best := &l.partial[0]
	for i := range l.partial {
		switch w := &l.partial[i]; {
		case w.data != nil && w.id == id:
			return w
		case w.data == nil, best.data != nil && int32(w.id-best.id) < 0:
			best = w
		}
	}
	return best
}
