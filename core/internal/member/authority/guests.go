package authority

import (
	"context"
	"errors"
	"maps"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// findFor is how long a guest waits for an authority that is just coming up.
	findFor        = 3 * time.Second
	helloTimeout   = 12 * time.Second
	requestTimeout = 25 * time.Second

	// These bound the requests that guests make a member carry, far below a session's quota.
	maxCarried     = 8
	maxCarriedEach = maxCarried / 2
	eachPerSecond  = 10
	maxSources     = 1024
)

// gate shares work out among its sources. A source is an invitation or a
// certificate, which only the CA can make. All fetches count as one more.
type gate struct {
	mu      sync.Mutex
	busy    int
	sources map[string]*source
}

type source struct {
	busy int
	pace *rate.Limiter
}

func newGate() *gate { return &gate{sources: map[string]*source{}} }

var errBusy = &enrol.Refusal{Cause: enrol.Busy}

func (g *gate) enter(key string) (leave func(), err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.sources) == maxSources {
		maps.DeleteFunc(g.sources, func(_ string, s *source) bool { return s.busy == 0 })
	}
	s := g.sources[key]
	if s == nil {
		s = &source{pace: rate.NewLimiter(eachPerSecond, eachPerSecond)}
		g.sources[key] = s
	}
	if g.busy == maxCarried || s.busy == maxCarriedEach || !s.pace.Allow() {
		return nil, errBusy
	}
	g.busy++
	s.busy++
	return func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.busy--
		s.busy--
	}, nil
}

// serveGuest answers one request. It runs in the place of a link's handshake, and
// so within the bounds on their number and time.
func (s *Service) serveGuest(ctx context.Context, conn net.Conn) {
	request := &enrolpb.Request{}
	if enrol.ReadMessage(conn, request) != nil {
		return
	}
	answer, err := s.answerGuest(ctx, request)
	if err != nil {
		answer = enrol.Refuse(err)
	}
	if enrol.WriteMessage(conn, answer) == nil {
		_, _ = conn.Read(make([]byte, 1)) // the guest closes first, once it has the answer
	}
}

// answerGuest puts nothing on the mesh unless the CA has signed for it.
func (s *Service) answerGuest(ctx context.Context, request *enrolpb.Request) (*enrolpb.Answer, error) {
	var from string
	switch body := request.GetBody().(type) {
	case *enrolpb.Request_Update:
		return &enrolpb.Answer{}, s.install(body.Update)
	case *enrolpb.Request_Join:
		join := body.Join
		if err := enrol.CheckJoin(join, s.Verifier.Credentials().Trust, s.Clock()); err != nil {
			return nil, err
		}
		from = string(join.GetInvitationKey())
	case *enrolpb.Request_Fetch:
		if !s.isOutdated(body.Fetch) {
			return nil, errors.New("that certificate is neither expired nor replaced")
		}
	default:
		return nil, errors.New("it does not know that request; upgrade Plait there")
	}
	leave, err := s.guests.enter(from)
	if err != nil {
		return nil, err
	}
	defer leave()
	return s.askAuthority(ctx, request)
}

// isOutdated reports whether a later certificate would mend what is wrong with this one.
func (s *Service) isOutdated(der []byte) bool {
	_, err := s.Verifier.Check(der)
	return errors.Is(err, identity.ErrExpired) || errors.Is(err, trust.ErrSuperseded)
}

// askAuthority greets first, so that an authority which has just gone is known not
// to have seen the request.
func (s *Service) askAuthority(ctx context.Context, request *enrolpb.Request) (*enrolpb.Answer, error) {
	authorities := s.authorities()
	for start := time.Now(); len(authorities) == 0 && time.Since(start) < findFor && ctx.Err() == nil; authorities = s.authorities() {
		select {
		case <-time.After(findFor / 30):
		case <-ctx.Done():
		}
	}
	err := error(&enrol.Refusal{Cause: enrol.Offline})
	for _, m := range authorities {
		hello := &enrolpb.Request{Body: &enrolpb.Request_Hello{Hello: true}}
		if _, failure := s.ask(ctx, m, hello, helloTimeout); failure != nil {
			continue
		}
		var answer *enrolpb.Answer
		if answer, err = s.ask(ctx, m, request, requestTimeout); enrol.CauseOf(err) != enrol.Unknown {
			return answer, err
		}
	}
	return nil, err
}

// authorities returns the members in reach that prove to hold a trusted CA's key.
func (s *Service) authorities() (found []*directory.Member) {
	members, trusted := s.Directory(), s.Verifier.Credentials().Trust
	for _, m := range members.All {
		if len(m.Authority) > 0 && members.InTouch(m.ID) && enrol.IsAuthority(trusted, m.Certificate.PublicKey, m.Authority) {
			found = append(found, m)
		}
	}
	return found
}
