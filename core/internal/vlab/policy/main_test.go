package policy

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/strategies"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	ms = time.Millisecond
	s  = time.Second

	closed = "firewall {}\n"
)

func TestMain(m *testing.M) { vlab.Main(m, strategies.BuiltIn()) }

func start(l *vlab.Lab, nodes ...*vlab.Node) []*vlab.Node {
	l.Start(nodes...)
	l.AwaitLinks(nodes...)
	time.Sleep(2 * s)
	return nodes
}

func sign(l *vlab.Lab, ca *identity.Authority, number uint64, text string) []byte {
	p, err := ca.SignPolicy([]byte(text), number, number-1, time.Now())
	l.Check(err, "sign a policy")
	return p.Raw
}

// apply hands the next policy to a node, and returns how soon that knew every answer.
func apply(l *vlab.Lab, seat *vlab.Node, text string) time.Duration {
	l.Helper()
	_, err := seat.Core().LoadPolicy(sign(l, l.Authority, seat.Core().Policy().Number+1, text))
	l.Check(err, "apply a policy")
	return awaitAnswers(l, seat)
}

func awaitAnswers(l *vlab.Lab, seat *vlab.Node) time.Duration {
	l.Helper()
	return l.Wait("no member is pending", func() bool {
		return !slices.ContainsFunc(seat.Core().Policy().Members, func(m status.PolicyMember) bool { return m.State == status.PolicyPending })
	})
}

func expectState(l *vlab.Lab, seat, n *vlab.Node, want status.PolicyState) status.PolicyMember {
	l.Helper()
	members := seat.Core().Policy().Members
	i := slices.IndexFunc(members, func(m status.PolicyMember) bool { return m.Name == n.Name })
	if i < 0 || members[i].State != want {
		l.Fatalf("%s is not %s in %+v", n.Name, want, members)
	}
	return members[i]
}

func expectPing(l *vlab.Lab, from *vlab.Node, to netip.Addr, want bool) {
	l.Helper()
	if from.Ping(to, 100, s) != want {
		l.Errorf("an answer to %s from %s: want %t", from.Name, to, want)
	}
}

func newAuthority(l *vlab.Lab, register identity.Register) *identity.Authority {
	ca, err := identity.NewAuthority([]netip.Prefix{vlab.Overlay}, time.Now())
	l.Check(err, "make a CA")
	ca, err = identity.RestoreAuthority(ca.Key(), ca.Trust(), register)
	l.Check(err, "give it a register")
	return ca
}
