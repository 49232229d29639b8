package topic

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/link"
)

const other routing.NodeID = 7

// end is a multiplexer with one link, whose messages wait until the test moves them.
type end struct {
	*Mux
	link      *Link
	sent      [][]byte
	overflows []string
}

func (e *end) Send(message []byte)     { e.sent = append(e.sent, message) }
func (e *end) HasRoom(link.Waker) bool { return true }
func (e *end) Wake()                   {}

func newEnd(credits bool) *end {
	e := &end{Mux: NewMux()}
	e.link = e.NewLink(Config{Conn: e, Name: "far", Credits: credits, Overflowed: func(why string) { e.overflows = append(e.overflows, why) }})
	e.SetNeighbours(map[routing.NodeID]Neighbour{other: {Link: e.link, Cost: time.Millisecond}})
	return e
}

// pass moves all that an end has sent, and returns its size.
func pass(t testing.TB, from, to *end) (size int) {
	t.Helper()
	for _, body := range from.sent {
		var message wirepb.Link
		if err := proto.Unmarshal(body, &message); err != nil {
			t.Fatal(err)
		}
		if err := to.link.Handle(&message); err != nil {
			t.Fatal(err)
		}
		size += len(body)
	}
	from.sent = nil
	return size
}

// openBoth brings a topic up at both ends.
func openBoth(t testing.TB, a, b *end, name string) (near, far *Topic) {
	t.Helper()
	near, far = a.Open(name, a), b.Open(name, b)
	near.Sync()
	far.Sync()
	pass(t, a, b)
	pass(t, b, a)
	expect(t, near, "LinkUp")
	expect(t, far, "LinkUp")
	return near, far
}

func expect(t testing.TB, topic *Topic, want ...string) {
	t.Helper()
	var got []string
	for _, event := range topic.Sync() {
		got = append(got, strings.TrimPrefix(fmt.Sprintf("%T", event), "routing."))
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%s has the events %v, want %v", topic.name, got, want)
	}
}

func numbered(number, size int) []byte {
	return binary.BigEndian.AppendUint32(make([]byte, 0, size), uint32(number))[:size]
}

func TestASenderWaitsForItsReceiverAndHoldsUpNoOtherTopic(t *testing.T) {
	a, b := newEnd(true), newEnd(true)
	bulk, slow := openBoth(t, a, b, "bulk")
	small, quick := openBoth(t, a, b, "small")
	const count, size = 1000, 10_000
	for i := range count {
		bulk.Send(other, numbered(i, size))
	}
	small.Send(other, []byte("news"))
	if sent := pass(t, a, b); sent > window+2*size || bulk.HasRoom(other) || !small.HasRoom(other) {
		t.Fatalf("%d bytes went to a receiver that took none", sent)
	}
	if m, _ := quick.Receive(); string(m.Data) != "news" {
		t.Fatalf("the other topic got %q", m.Data)
	}
	for i := range count {
		m, ok := slow.Receive()
		if !ok || int(binary.BigEndian.Uint32(m.Data)) != i {
			t.Fatalf("message %d is missing or out of order", i)
		}
		pass(t, b, a)
		bulk.Flush()
		pass(t, a, b)
	}
}

func TestATopicThatOverflowsStartsAfreshAlone(t *testing.T) {
	for cause, play := range map[string]func(a, b *end, near *Topic){
		"fallen 16 MiB behind": func(_, _ *end, near *Topic) {
			for range 2 * maxQueue / routing.MaxMessage {
				near.Send(other, make([]byte, routing.MaxMessage))
			}
		},
		"sent 4 MiB more": func(a, _ *end, near *Topic) {
			for range 2 * maxInbox / routing.MaxMessage {
				a.link.send(&wirepb.Link{Body: &wirepb.Link_Data{Data: &wirepb.Data{Epoch: near.up[other].theirs, Data: make([]byte, routing.MaxMessage)}}})
			}
		},
	} {
		t.Run(cause, func(t *testing.T) {
			a, b := newEnd(true), newEnd(true)
			near, far := openBoth(t, a, b, "bulk")
			small, quick := openBoth(t, a, b, "small")
			play(a, b, near)
			downs := 0
			for range 3 {
				for _, event := range slices.Concat(near.Sync(), far.Sync()) {
					if _, down := event.(routing.LinkDown); down {
						downs++
					}
				}
				pass(t, a, b)
				pass(t, b, a)
			}
			if why := slices.Concat(a.overflows, b.overflows); downs != 2 || len(why) != 1 || !strings.Contains(why[0], cause) {
				t.Errorf("the ends saw %d LinkDown, and say %q", downs, why)
			}
			near.Send(other, []byte("afresh"))
			pass(t, a, b)
			if m, _ := far.Receive(); string(m.Data) != "afresh" {
				t.Errorf("the first message of the new epoch has %d bytes", len(m.Data))
			}
			expect(t, small)
			expect(t, quick)
		})
	}
}

func TestRestartsPutNoMoreThanAWindowOnASlowLink(t *testing.T) {
	a, b := newEnd(true), newEnd(true)
	near, _ := openBoth(t, a, b, "bulk")
	for range 20 {
		for range 10 {
			near.Send(other, make([]byte, window/4))
		}
		b.Open("bulk", b).Sync()
		pass(t, b, a)
		expect(t, near, "LinkDown", "LinkUp")
	}
	if sent := pass(t, a, b); sent > 2*window {
		t.Errorf("%d bytes were under way", sent)
	}
	if pass(t, b, a); !near.HasRoom(other) {
		t.Error("what went to old epochs was never credited")
	}
}

func TestANeighbourWithoutCreditIsSentNoMoreThanItReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := newEnd(false), newEnd(false)
		near, far := openBoth(t, a, b, "bulk")
		const count, size = 100, 50_000
		for range count {
			near.Send(other, make([]byte, size))
		}
		start := time.Now()
		for got := 0; got < count; {
			pass(t, a, b)
			for _, ok := far.Receive(); ok; _, ok = far.Receive() {
				got++
			}
			if float64(got*size) > (1+time.Since(start).Seconds())*(512<<10) || time.Since(start) > 12*time.Second {
				t.Fatalf("%d messages had come after %v", got, time.Since(start))
			}
			time.Sleep(min(near.Flush(), time.Second/4))
		}
		if len(b.sent) > 0 {
			t.Error("credit went to a neighbour that did not announce it")
		}
	})
}

func TestAWithdrawnTopicStaysDownUntilItIsOpenedAnew(t *testing.T) {
	a, b := newEnd(true), newEnd(true)
	near, far := openBoth(t, a, b, "topic")
	a.Withdraw("topic")
	near.Send(other, []byte("late"))
	expect(t, near, "LinkDown")
	pass(t, a, b)
	if _, ok := far.Receive(); ok || b.Offered("topic") {
		t.Error("the other end still has it")
	}
	expect(t, far, "LinkDown")
	expect(t, a.Open("topic", a), "LinkUp")
}

func FuzzHandle(f *testing.F) {
	f.Add(wirepb.Marshal(&wirepb.Link{Body: &wirepb.Link_Credit{Credit: &wirepb.Credit{Epoch: 1, Bytes: 1<<32 - 1}}}))
	f.Add(wirepb.Marshal(&wirepb.Link{Body: &wirepb.Link_Data{Data: &wirepb.Data{Epoch: 1, Data: []byte("data")}}}))
	f.Fuzz(func(t *testing.T, body []byte) {
		a, b := newEnd(true), newEnd(true)
		near, _ := openBoth(t, a, b, "topic")
		near.Send(other, body)
		var message wirepb.Link
		if proto.Unmarshal(body, &message) == nil && a.link.Handle(&message) == nil {
			near.Sync()
			near.Receive()
		}
		if unpaid := a.link.flows["topic"].unpaid; unpaid < 0 || unpaid > len(body)+MessageCost {
			t.Fatalf("%d bytes are unpaid", unpaid)
		}
	})
}
