// Package session is the actor behind the forwarding path. It shakes hands,
// asks strategies for routes, moves traffic between their tables, opens
// shortcuts, surveys paths, and answers pings.
package session

import (
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/core/internal/session/shortcut"
)

const (
	mailbox = 1024
	// A session is active for this long after it has sent a packet.
	activeFor  = 2 * time.Second
	activeTick = 50 * time.Millisecond
	idleTick   = 5 * time.Second
	// flushEvery bounds how long frames wait while the actor is busy. The probes that
	// overtake them would have them counted as lost.
	flushEvery = time.Millisecond
)

// Service is safe for concurrent use.
type Service struct {
	// Shortcuts says whether to try them.
	Shortcuts atomic.Bool

	plane      *dataplane.Plane
	links      *peer.Manager
	onShortcut func()
	onCall     atomic.Pointer[func(*directory.Member, *wirepb.Call)]
	onInquiry  atomic.Pointer[Answerer]
	log        *slog.Logger
	actor      *actor.Actor[*sessionActor]
}

// New becomes the plane's sessions actor, and starts. It calls onShortcut when one
// has come, gone, or stopped answering.
func New(group *actor.Group, plane *dataplane.Plane, manager *peer.Manager, onShortcut func(), log *slog.Logger) *Service {
	s := &Service{plane: plane, links: manager, onShortcut: onShortcut, log: log}
	s.actor = actor.New(group, actor.Spec[*sessionActor]{Name: "sessions", Kind: "service", Mailbox: mailbox, New: s.newActor})
	plane.Wake = s.actor.Wake
	plane.Post = func(control dataplane.ControlFrame) bool {
		return s.actor.Offer(func(t *sessionActor) { t.read(control) })
	}
	s.actor.Start()
	return s
}

// Close stops the actor.
func (s *Service) Close() { s.actor.Stop() }

// sessionActor is the actor.
type sessionActor struct {
	*Service
	worker *dataplane.Worker
	states map[*dataplane.Session]*state
	echoes echoes

	flushAt time.Duration
}

// state is what the actor alone knows of a session.
type state struct {
	*dataplane.Session
	activeUntil time.Duration
	// wantedUntil covers control messages too, which need keys and a route but no
	// better route and no shortcut.
	wantedUntil time.Duration
	// unsent is a handshake message that waits for a route.
	unsent      []byte
	unsentType  frame.Type
	demanded    map[*fib.Table]time.Duration
	probeAt     time.Duration
	classAt     time.Duration // when a class's strategy may be asked again
	loweredAt   time.Duration
	negotiation shortcut.Negotiation
	direct      *directPath
	surveyor    surveyor
}

func (s *Service) newActor() *sessionActor {
	return &sessionActor{Service: s, worker: s.plane.NewWorker(), states: map[*dataplane.Session]*state{}}
}

func (t *sessionActor) Stop() {
	for _, s := range t.states {
		t.closeShortcut(s)
	}
}

func (t *sessionActor) stateOf(session *dataplane.Session) *state {
	s := t.states[session]
	if s == nil {
		s = &state{Session: session, wantedUntil: clock.Now() + activeFor}
		t.states[session] = s
	}
	return s
}

func (t *sessionActor) Step() time.Duration {
	now, again := clock.Now(), actor.Never
	for _, session := range t.plane.Sessions.All() {
		t.stateOf(session)
	}
	directory, had := t.plane.Directory.Load(), len(t.states)
	for session, s := range t.states {
		remote := s.Keyring.Remote()
		member := directory.ByID(remote.ID)
		unused := s.Keyring.Empty() && now >= s.wantedUntil && !s.Holding() && !s.Sent.Load()
		if member == nil || member.Remote != remote || t.plane.Sessions.Get(remote.ID) != session || unused {
			t.closeShortcut(s)
			t.plane.End(session)
			delete(t.states, session)
			continue
		}
		again = min(again, t.stepSession(s, member, now))
		t.flushIfDue()
	}
	t.echoes.expire(now)
	if t.worker.Flush(); had > 0 && len(t.states) == 0 {
		t.worker = t.plane.NewWorker() // which frees the room that held packets took
	}
	return again
}

func (t *sessionActor) flushIfDue() {
	if now := clock.Now(); now >= t.flushAt {
		t.worker.Flush()
		t.flushAt = now + flushEvery
	}
}

func (t *sessionActor) stepSession(s *state, to *directory.Member, now time.Duration) (again time.Duration) {
	// While a session is active the actor ticks, and its flags stay up between
	// ticks, so that the forwarding path has no cause to wake it.
	if now >= s.activeUntil-activeFor+activeTick && s.Sent.Swap(false) {
		s.activeUntil = now + activeFor
	}
	unknownKey := s.UnknownKey.Load()
	if s.Lost.Load() || unknownKey || s.Holding() {
		s.wantedUntil = max(s.wantedUntil, now+activeTick)
	}
	active := now < s.activeUntil
	wanted := active || now < s.wantedUntil

	t.sendHandshake(s) // a response leaves before our own initiation can take its place
	if message := s.Keyring.Step(now, keys.Need{Traffic: active || s.Holding(), UnknownKey: unknownKey}); message != nil {
		s.unsent, s.unsentType = message, frame.Initiation
	}
	t.sendHandshake(s)
	t.worker.Release(s.Session)
	if wanted {
		t.selectTable(s, now, active)
		t.demandForClass(s, now)
	} else {
		s.Table.Store(nil)
		s.unsent = nil
	}
	if again = t.stepShortcut(s, now, active); active {
		t.survey(s, to, now)
	}

	if now >= s.loweredAt+activeTick {
		s.loweredAt = now
		s.Lost.Store(false)
		s.UnknownKey.Store(false)
	}
	if wanted {
		return min(again, activeTick)
	}
	return min(again, idleTick)
}

func (t *sessionActor) sendHandshake(s *state) {
	if s.unsent != nil && t.worker.SendHandshake(s.Session, s.unsentType, s.unsent) {
		s.unsent = nil
	}
}

func (t *sessionActor) read(control dataplane.ControlFrame) {
	defer t.flushIfDue()
	s, now := t.stateOf(control.Session), clock.Now()
	var err error
	switch {
	case control.Expired != nil:
		expired := &wirepb.Expired{Destination: uint32(control.Expired.Destination), Counter: control.Expired.Counter}
		t.send(s, &wirepb.Control{Body: &wirepb.Control_Expired{Expired: expired}})
	case control.Surveyed != nil:
		t.answerSurvey(s, control.Surveyed)
	case control.Type == frame.Initiation:
		var response []byte
		if response, err = s.Keyring.Answer(now, control.Payload); err == nil {
			s.unsent, s.unsentType, s.wantedUntil = response, frame.Response, now+activeFor
		}
	case control.Type == frame.Response:
		if err = s.Keyring.Finish(now, control.Payload); err == nil {
			t.send(s, &wirepb.Control{})
		}
	default:
		err = t.readControl(s, control)
	}
	if errors.Is(err, keys.ErrRepeated) {
		t.plane.Drops.Add(counters.Replayed, 1)
	} else if err != nil {
		t.plane.Drops.Add(counters.Unauthentic, 1)
	}
}

func (t *sessionActor) readControl(s *state, control dataplane.ControlFrame) error {
	var message wirepb.Control
	if err := proto.Unmarshal(control.Payload, &message); err != nil {
		return err
	}
	switch body := message.GetBody().(type) {
	case *wirepb.Control_Ping:
		pong := &wirepb.Control{Body: &wirepb.Control_Pong{Pong: body.Ping}}
		// A ping that came by a route measures routes, so its pong takes no shortcut.
		if control.ByShortcut || t.sendBy(s, t.route(s), pong) == 0 {
			t.send(s, pong)
		}
	case *wirepb.Control_Pong:
		t.echoes.pong(s, body.Pong, nil, control.At)
	case *wirepb.Control_Inquiry:
		t.inquired(s, body.Inquiry)
	case *wirepb.Control_Reply:
		t.echoes.pong(s, body.Reply.GetId(), body.Reply, control.At)
	case *wirepb.Control_Expired:
		t.echoes.expired(s, body.Expired, control.At)
	case *wirepb.Control_Surveyed:
		s.surveyed(body.Surveyed)
	case *wirepb.Control_Call:
		t.called(s, body.Call)
	case *wirepb.Control_Offer:
		t.offered(s, body.Offer)
	case *wirepb.Control_Answer:
		t.openShortcut(s, s.negotiation.Answered(clock.Now(), body.Answer))
	}
	return nil
}

// send passes a message as a packet would go, and holds it if need be.
func (t *sessionActor) send(s *state, message *wirepb.Control) {
	t.worker.Send(s.Session, frame.Control, wirepb.Marshal(message))
}

func (t *sessionActor) sendBy(s *state, via dataplane.NextHop, message *wirepb.Control) (counter uint32) {
	return t.worker.SendBy(s.Session, via, frame.Control, wirepb.Marshal(message), maxHops)
}
