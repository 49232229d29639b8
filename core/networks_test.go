package core

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/peer/liveness"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/link"
)

// skewClock gives a member a wall clock that is off by the returned duration.
func skewClock(n *testNode) *atomic.Int64 {
	var skew atomic.Int64
	n.options.Clock = func() time.Time { return time.Now().Round(0).Add(time.Duration(skew.Load())) }
	return &skew
}

func TestAClockStepBreaksNoLink(t *testing.T) {
	t.Parallel()
	var skews []*atomic.Int64
	line := newMesh(t).line(3, func(n *testNode) {
		skews, n.options.rekey = append(skews, skewClock(n)), 500*time.Millisecond
	})
	a, b, c := line[0], line[1], line[2]
	traffic, since := a.flowTo(c), []time.Time{b.linkTo(a).Since, b.linkTo(c).Since}
	for _, step := range []time.Duration{200 * 24 * time.Hour, -time.Since(time.Unix(0, 0)), -time.Hour} {
		skews[1].Store(int64(step))
		skews[2].Store(int64(step))
		traffic.pass(120) // which spans a look at the clock, and new session keys
	}
	traffic.mustBeWhole()
	if !b.linkTo(a).Since.Equal(since[0]) || !b.linkTo(c).Since.Equal(since[1]) {
		t.Errorf("a link was reset: %+v", b.Peers())
	}
}

func TestANodeThatBootsIn1970JoinsOnceItsClockIsRight(t *testing.T) {
	t.Parallel()
	for name, dials := range map[string]bool{"dialling": true, "dialled": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newMesh(t)
			early, sound := m.member("early"), m.member("sound")
			skew := skewClock(early)
			skew.Store(int64(-time.Since(time.Unix(0, 0))))
			dialler, dialled := sound, early
			if dials {
				dialler, dialled = early, sound
			}
			dialler.dials(dialled.start()).start()

			early.awaitWarning("clock is behind")
			await(t, "the dialler to show why", func() bool { return strings.Contains(dialler.linkTo(dialled).Error, "clock is behind") })
			if !strings.Contains(early.output.String(), "clock is behind") {
				t.Error("the log does not mention the clock")
			}
			skew.Store(0)
			early.reaches(sound)
			if early.warns("certificate of early") {
				t.Errorf("the warnings are still %q", early.Status().Warnings)
			}
		})
	}
}

// rogue is a member that speaks on a link with no node behind it.
type rogue struct {
	*link.Conn
	// epochs has those of the topics that the node opens, and is closed with the link.
	epochs chan uint64
	cause  error
}

// rogue links to a node, and answers its probes so that the link comes up.
func (m *mesh) rogue(name string, to *testNode) *rogue {
	m.t.Helper()
	credentials := m.member(name).credentials
	tcp, err := link.Dial(m.t.Context(), netip.MustParseAddrPort(to.peer().Address))
	check(m.t, err)
	// What the kernel holds for the node counts as sent, so it is to hold little.
	check(m.t, tcp.(*net.TCPConn).SetWriteBuffer(256<<10))
	handshake := link.Handshake{Credentials: credentials, Admit: credentials.Trust.Verify, Greeting: wirepb.Marshal(&wirepb.Greeting{Instance: 1})}
	conn, err := handshake.Client(m.t.Context(), tcp)
	check(m.t, err)
	r := &rogue{Conn: conn, epochs: make(chan uint64, 16)}
	go r.listen()
	m.t.Cleanup(func() {
		_ = conn.Abort(errors.New("the test is over"))
		for open := true; open; {
			_, open = <-r.epochs
		}
	})
	return r
}

func (r *rogue) listen() {
	defer close(r.epochs)
	for {
		var (
			body    []byte
			message wirepb.Link
		)
		if body, _, r.cause = r.Receive(); r.cause != nil {
			return
		}
		_ = proto.Unmarshal(body, &message) // a frame is no message, and is ignored
		if probe, ok := liveness.ParseProbe(message.GetProbe()); ok && !probe.Pong {
			r.Send(wirepb.Marshal(&wirepb.Link{Body: &wirepb.Link_Probe{Probe: liveness.Probe{Pong: true, Stamp: probe.Stamp}.Append(nil)}}))
		}
		if open := message.GetOpen(); open != nil {
			r.Send(body)
			r.epochs <- open.GetEpoch()
		}
	}
}

// epoch returns that of the next topic that the node opens.
func (r *rogue) epoch(t *testing.T) uint64 {
	t.Helper()
	select {
	case epoch, open := <-r.epochs:
		if !open {
			t.Fatalf("the link ended before a topic opened: %v", r.cause)
		}
		return epoch
	case <-time.After(patience):
		t.Fatalf("waited %s for a topic to open", patience)
		return 0
	}
}

// ended reports whether the link is over. It drops an epoch if one is waiting.
func (r *rogue) ended() bool {
	select {
	case _, open := <-r.epochs:
		return !open
	default:
		return false
	}
}

type roomBell chan struct{}

func (b roomBell) Wake() {
	select {
	case b <- struct{}{}:
	default:
	}
}

func TestAMemberThatFloodsMessagesIsSlowedAndHarmsNobody(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	line := m.line(2)
	hub, old := line[0], line[1]
	traffic, since := old.flowTo(hub), hub.linkTo(old).Since
	flooder := m.rogue("flooder", hub)
	epochs := []uint64{flooder.epoch(t), flooder.epoch(t)}

	const most = 200 << 20
	var (
		flooding sync.WaitGroup
		sent     atomic.Int64
	)
	start, stop := time.Now(), make(chan struct{})
	defer flooding.Wait()
	defer close(stop)
	flooding.Go(func() {
		random, junk, room := rand.NewChaCha8([32]byte{}), make([]byte, 2000), make(roomBell, 1)
		for i := 0; sent.Load() < most; i++ {
			_, _ = random.Read(junk)
			message := &wirepb.Link{Body: &wirepb.Link_Data{Data: &wirepb.Data{Epoch: epochs[i%2], Data: junk}}}
			switch i % 100 {
			case 0:
				message.Body = &wirepb.Link_Open{Open: &wirepb.Open{Topic: "channel/members", Epoch: uint64(i + 1)}}
			case 50:
				// Pongs queue behind the flood, so it has pings of its own to keep the link alive.
				message.Body = &wirepb.Link_Probe{Probe: liveness.Probe{}.Append(nil)}
			}
			for !flooder.HasRoom(room) {
				select {
				case <-room:
				case <-stop:
					return
				}
			}
			flooder.Send(wirepb.Marshal(message))
			sent.Add(int64(len(junk)))
		}
	})

	await(t, "the flood to pass its burst", func() bool { return sent.Load() > 6<<20 })
	m.member("late").dials(hub).start().reaches(old)
	traffic.pass(100)
	traffic.mustBeWhole()
	// What the hub has not read lies in the kernel's buffers, or was never sent.
	if allowed := (16 + 4*time.Since(start).Seconds()) * (1 << 20); float64(sent.Load()) > allowed {
		t.Errorf("the hub took %d bytes in %v", sent.Load(), time.Since(start))
	}
	for _, actor := range hub.Actors() {
		if actor.Restarts > 0 || actor.Mailbox > 1100 {
			t.Errorf("an actor has suffered: %+v", actor)
		}
	}
	if lines := strings.Count(hub.output.String(), "\n"); lines > 30 || !hub.linkTo(old).Since.Equal(since) {
		t.Errorf("the log has %d lines, and the link is %+v", lines, hub.linkTo(old))
	}
}

func TestAMemberThatBreaksALimitLosesItsLink(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	hub := m.member("hub").start()
	open := func(topic string) []byte {
		return wirepb.Marshal(&wirepb.Link{Body: &wirepb.Link_Open{Open: &wirepb.Open{Topic: topic, Epoch: 1}}})
	}
	var topics [][]byte
	for i := range 129 {
		topics = append(topics, open(fmt.Sprint(i)))
	}
	for name, c := range map[string]struct {
		messages [][]byte
		reason   string
	}{
		"garbler":  {[][]byte{{0xff}}, "malformed message"},
		"hoarder":  {topics, "limit of 128 topics"},
		"rambler":  {[][]byte{open(strings.Repeat("x", 65))}, "named in 64 bytes"},
		"giant":    {[][]byte{make([]byte, 1<<20)}, "bytes in one piece"},
		"imposter": {[][]byte{wirepb.Marshal(&wirepb.Link{Body: &wirepb.Link_Renewal{Renewal: &wirepb.Renewal{}}})}, "cannot prove"},
	} {
		r := m.rogue(name, hub)
		await(t, name+" to be linked", func() bool { return hub.linkTo(&testNode{name: name}).State == status.Up })
		for _, message := range c.messages {
			r.Send(message)
		}
		await(t, fmt.Sprintf("the log to say %q", c.reason), func() bool { return strings.Contains(hub.output.String(), c.reason) })
		await(t, name+" to lose its link", r.ended)
	}
	m.member("sound").dials(hub).start().reaches(hub)
}
