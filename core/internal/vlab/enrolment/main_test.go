package enrolment

import (
	"context"
	"crypto/ed25519"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/strategies"
	"github.com/plait-mesh/plait/transport/identity"
)

func TestMain(m *testing.M) { vlab.Main(m, strategies.BuiltIn()) }

// network is a public hub, and behind a NAT the seat, which is the authority.
type network struct {
	*vlab.Lab
	dir       string
	ca        *cadir.Folder
	internet  *vnet.Segment
	hub, seat *vlab.Node
}

func newNetwork(l *vlab.Lab) *network {
	n := &network{Lab: l, dir: l.TempDir()}
	_, err := cadir.Init(n.path("ca"), []netip.Prefix{vlab.Overlay}, identity.Register{}, time.Now())
	l.Check(err, "make the CA")
	n.ca = cadir.At(n.path("ca"), nil)
	n.hub, n.seat = n.issue(identity.Request{Name: "hub", Groups: []string{"relays"}}), n.issue(identity.Request{Name: "seat"})
	n.seat.Config.Authority.Dir = n.path("ca")
	n.internet = l.LAN(n.hub)
	l.NAT(vnet.Symmetric, n.internet, n.seat)
	n.seat.Dial(n.hub)
	return n
}

func (n *network) start(others ...*vlab.Node) *network {
	n.Helper()
	n.Start(append(others, n.hub, n.seat)...)
	for _, node := range append(others, n.hub) {
		n.seat.Reach(node.IPv4)
	}
	return n
}

func (n *network) path(name string) string { return filepath.Join(n.dir, name) }

func (n *network) issue(r identity.Request) *vlab.Node {
	n.Helper()
	_, err := n.ca.Issue(n.path(r.Name), r, cadir.Config{})
	n.Check(err, "issue "+r.Name)
	return n.nodeIn(r.Name)
}

func (n *network) nodeIn(folder string) *vlab.Node {
	n.Helper()
	dir := n.path(folder)
	credentials, err := identity.Load(filepath.Join(dir, identity.CAFile), filepath.Join(dir, identity.CertificateFile), filepath.Join(dir, identity.KeyFile))
	n.Check(err, "load "+folder)
	return n.NodeWith(folder, credentials)
}

// spoke has a node dial the hub.
func (n *network) spoke(node *vlab.Node) *vlab.Node {
	n.internet.Join(node)
	node.Dial(n.hub)
	return node
}

func (n *network) at(node *vlab.Node) enrol.Peer {
	return enrol.Peer{Name: node.Credentials.Certificate.Name, Address: vlab.Endpoint(n.internet.Port(node).Address())}
}

func (n *network) terms(uses int) cadir.Terms {
	return cadir.Terms{Peers: []enrol.Peer{n.at(n.hub)}, Expires: time.Now().Add(10 * time.Minute), Uses: uses}
}

func (n *network) invite(r identity.Request, uses int) *enrol.Token {
	n.Helper()
	token, _, err := n.ca.Invite(r, n.terms(uses))
	n.Check(err, "invite "+r.Name)
	return token
}

// machine is a host on the internet that runs no node.
type machine struct {
	*vlab.Host
	process *vnet.Process
	out     string
}

func (n *network) machine(name string) *machine {
	host := n.Host(name + "-machine")
	n.internet.Join(host)
	return &machine{host, host.Process(vnet.LinkTuning), n.path(name)}
}

func (m *machine) dial(ctx context.Context, address string) (net.Conn, error) {
	return underlay.DialName(ctx, m.process, address)
}

func (m *machine) join(ctx context.Context, token *enrol.Token) (*identity.Certificate, error) {
	return cadir.Join(m.out, func(*identity.Certificate) cadir.Config { return cadir.Config{} },
		func(key ed25519.PrivateKey) (*identity.Credentials, error) { return token.Join(ctx, m.dial, key) })
}

// refused expects a join to fail for one reason, and to leave nothing.
func (n *network) refused(m *machine, token *enrol.Token, reason string) {
	n.Helper()
	if _, err := m.join(n.Context(), token); err == nil || !strings.Contains(err.Error(), reason) {
		n.Errorf("the join gave %v, want %q", err, reason)
	}
	if _, err := os.Stat(m.out); err == nil {
		n.Errorf("a join that failed with %q has left %s", reason, m.out)
	}
}

func (n *network) nodesOnRecord() int {
	state, err := n.ca.State()
	n.Check(err, "read the CA")
	return len(state.Register.Entries)
}

// stored returns the credentials that a node would start with now.
func (n *network) stored(node *vlab.Node) *identity.Credentials {
	n.Helper()
	files := node.Config.Identity
	credentials, err := identity.Load(files.CA, files.Cert, files.Key)
	n.Check(err, "load the credentials of "+node.Name)
	return credentials
}

func (n *network) laggards() []cadir.Laggard {
	state, err := n.ca.State()
	n.Check(err, "read the CA")
	progress, err := n.ca.Progress()
	n.Check(err, "read the progress")
	return state.Laggards(progress, time.Now())
}

func (n *network) awaitAll() time.Duration {
	n.Helper()
	return n.WaitFor(2*time.Minute, "every node has what the CA has signed", func() bool { return len(n.laggards()) == 0 })
}

func (n *network) renew(r identity.Request) {
	n.Helper()
	_, err := n.ca.Renew(n.path("renewed-"+r.Name), cadir.Renewal{Request: r, Term: cadir.SameLifetime})
	n.Check(err, "renew "+r.Name)
}

// gentle pings seldom enough to cover minutes.
func gentle(from, to *vlab.Node) *vlab.Pinger {
	from.Reach(to.IPv4)
	return from.PingerWith(to.IPv4, vlab.PingOptions{Every: 50 * time.Millisecond})
}
