package stream

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/transport/link"
)

// pipe is one direction of a connection, whose messages wait until they are read.
type pipe struct {
	waiting [][]byte
	reader  *Reader
}

func (p *pipe) Send(message []byte)     { p.waiting = append(p.waiting, message) }
func (p *pipe) HasRoom(link.Waker) bool { return true }

func (p *pipe) read(count int) error {
	for ; count > 0 && len(p.waiting) > 0; count-- {
		var message wirepb.Link
		body := p.waiting[0]
		p.waiting = p.waiting[1:]
		if err := errors.Join(proto.Unmarshal(body, &message), p.reader.Handle(&message, len(body))); err != nil {
			return err
		}
	}
	return nil
}

// pair is a sender and a receiver with three connections.
type pair struct {
	sender    *Stream
	out, back [3]pipe
	sent      uint64
	got       []uint64
}

func newPair() *pair {
	p := &pair{}
	p.sender = New(&p.out[0])
	receiver := New(&p.back[0])
	for i := range p.out {
		p.back[i].reader = p.sender.NewReader(&p.out[i], nil)
		p.out[i].reader = receiver.NewReader(&p.back[i], func(message *wirepb.Link) error {
			p.got = append(p.got, message.GetData().GetEpoch())
			return nil
		})
	}
	return p
}

func (p *pair) send() {
	p.sender.Send(wirepb.Marshal(&wirepb.Link{Body: &wirepb.Link_Data{Data: &wirepb.Data{Epoch: p.sent, Data: make([]byte, 500)}}}))
	p.sent++
}

// Each byte sends, moves, or reads from a connection, so any of them may lag or stall.
func FuzzMoves(f *testing.F) {
	for seed := range byte(20) {
		steps := make([]byte, 400)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(steps)
		f.Add(steps)
	}
	f.Fuzz(func(t *testing.T, steps []byte) {
		p, current := newPair(), 0
		p.send()
		p.sender.Retain()
		err := errors.Join(p.out[0].read(2), p.back[0].read(1))
		for _, step := range steps[:min(len(steps), 2000)] {
			switch which := int(step>>3) % len(p.out); step % 8 {
			case 0:
				current = which
				p.sender.MoveTo(&p.out[which])
			case 1, 2:
				err = errors.Join(err, p.out[which].read(int(step>>5)+1))
			case 3:
				err = errors.Join(err, p.back[which].read(2))
			default:
				p.send()
			}
		}
		if err = errors.Join(err, p.out[current].read(math.MaxInt)); err != nil || !p.sender.Movable() || len(p.got) != int(p.sent) {
			t.Fatalf("%d of %d arrived: %v", len(p.got), p.sent, err)
		}
		for i, number := range p.got {
			if number != uint64(i) {
				t.Fatalf("message %d came in place %d", number, i)
			}
		}
	})
}

func TestAMoveThatLeavesAGapIsNoticed(t *testing.T) {
	p := newPair()
	p.send()
	if p.sender.Retain(); p.sender.Movable() {
		t.Error("it is movable with a message that it cannot repeat")
	}
	p.sender.MoveTo(&p.out[1])
	if err := p.out[1].read(1); !errors.Is(err, ErrBroken) {
		t.Errorf("got %v", err)
	}
}

func TestWhatIsRetainedIsBounded(t *testing.T) {
	p := newPair()
	p.sender.Retain()
	for range 2 * maxRetained / 500 {
		p.send()
	}
	if p.sender.retainedSize > maxRetained {
		t.Errorf("it holds %d bytes", p.sender.retainedSize)
	}
	if err := errors.Join(p.out[0].read(math.MaxInt), p.back[0].read(math.MaxInt)); err != nil || p.sender.retainedSize > acknowledgeAfter {
		t.Errorf("after the acknowledgements it holds %d bytes: %v", p.sender.retainedSize, err)
	}
}
