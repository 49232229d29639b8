// Package why finds out why a target is out of reach, and says where and what to do.
//
// It goes outwards, and stops at the first fault: this node, the member that has the
// target, the path to that, its firewall, and at last the target itself. The other nodes
// are asked only what a try would show, or what every member may know anyway.
package why

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/member"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/internal/session"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

// Options are the parts of the node that a [Service] looks at.
type Options struct {
	Plane    *dataplane.Plane
	Sessions *session.Service
	Members  *member.Service
	Verifier *trust.Verifier
	// Archive returns the latest certificate of every member that the node has known.
	Archive func() []*identity.Certificate
	Peers   func() []status.Peer
	// Resolve looks a host up as the node's proxy would. name is the host's in the mesh,
	// or empty if that is outside the mesh's domain.
	Resolve func(ctx context.Context, host string) (addresses []netip.Addr, name string)
	// Dial connects as a program on this machine would.
	Dial  func(ctx context.Context, network, address string) (net.Conn, error)
	Clock func() time.Time
}

// Service is safe for concurrent use.
type Service struct {
	Options
	// trying is held for a try, of which the forwarding path watches one at a time.
	trying chan struct{}
}

// New has the sessions actor answer other members' inquiries.
func New(options Options) *Service {
	s := &Service{Options: options, trying: make(chan struct{}, 1)}
	s.Sessions.OnInquiry(s.answer)
	return s
}

// fault is a verdict. As an error it is one line for a command that has no other use for it.
type fault struct {
	cause           status.Cause
	at              string
	finding, advice string
}

func (f *fault) Error() string { return f.finding + "; " + f.advice }

func faultf(cause status.Cause, at, format string, args ...any) *fault {
	return &fault{cause: cause, at: at, finding: fmt.Sprintf(format, args...)}
}

func (f *fault) advise(format string, args ...any) *fault {
	f.advice = fmt.Sprintf(format, args...)
	return f
}

// diagnosis is one question in the making.
type diagnosis struct {
	*Service
	ctx     context.Context
	members *directory.Directory
	self    string
	target  config.Target
	// address is the target's, and member the node that it is at or behind.
	address netip.Addr
	member  *directory.Member
	// admitted says that the member has vouched for its own firewall.
	admitted bool
	result   status.Why
}

func (s *Service) begin(ctx context.Context, target config.Target) *diagnosis {
	members := s.Plane.Directory.Load()
	return &diagnosis{Service: s, ctx: ctx, members: members, self: members.Self.Name(), target: target}
}

// Why fails only for a malformed target, or when ctx ends.
func (s *Service) Why(ctx context.Context, text string) (status.Why, error) {
	target, err := parseTarget(text)
	if err != nil {
		return status.Why{}, err
	}
	q := s.begin(ctx, target)
	q.result = status.Why{Target: text, Path: []status.PathHop{}, OK: true}
	for _, step := range []func() *fault{q.checkSelf, q.locate, q.followPath, q.try} {
		if f := step(); f != nil {
			q.result.OK, q.result.Cause, q.result.At, q.result.Finding, q.result.Advice = false, f.cause, f.at, f.finding, f.advice
			break
		}
	}
	if q.address.IsValid() {
		q.result.Address = q.address.String()
	}
	if q.member != nil {
		q.result.Member = q.member.Name()
	}
	return q.result, ctx.Err()
}

// Reach calls use with the member that a host is, or lies behind, and explains a lack of routes to it.
func Reach[T any](ctx context.Context, s *Service, host string, use func(context.Context, *directory.Member) (T, error)) (result T, err error) {
	target, err := parseTarget(host)
	if err != nil || target.Port != 0 {
		return result, fmt.Errorf(`%.70q is not a name or an address`, host)
	}
	q := s.begin(ctx, target)
	if f := q.locate(); f != nil {
		return result, f
	} else if q.member == q.members.Self {
		return result, fmt.Errorf("%s is this node", host)
	}
	if result, err = use(ctx, q.member); errors.Is(err, session.ErrNoRoute) {
		q.members = s.Plane.Directory.Load()
		err = fmt.Errorf("no strategy has a route to %s: %w", q.member.Name(), q.lackOfRoute())
	}
	return result, err
}
