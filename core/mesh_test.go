package core

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/strategies"
	"github.com/plait-mesh/plait/transport/identity"
)

// patience is generous, so that a loaded machine fails no test.
const patience = 30 * time.Second

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// mesh is real nodes in this process, on loopback, with userspace devices.
type mesh struct {
	t         *testing.T
	dir       string
	authority *identity.Authority
}

func newMesh(t *testing.T) *mesh {
	t.Helper()
	// Socket paths are short, and that of t.TempDir has the test's name in it.
	dir, err := os.MkdirTemp("", "plait")
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	authority, err := identity.NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16"), netip.MustParsePrefix("fd99::/64")}, time.Now().Add(-24*time.Hour))
	check(t, err)
	return &mesh{t, dir, authority}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(limit time.Duration, holds func() bool) bool {
	for deadline := time.Now().Add(limit); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			return holds()
		}
	}
	return true
}

func await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	if !eventually(patience, holds) {
		t.Fatalf("waited %s for %s", patience, what)
	}
}

// testNode is a node of a mesh. Its config and options may be edited until it starts.
type testNode struct {
	*Node
	t           *testing.T
	name        string
	address     netip.Addr
	credentials *identity.Credentials
	config      *config.Config
	options     Options
	output      *output
	host        underlay.Host // nil is this machine
}

// output is a log that a test can read while it is written.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// member enrols a node that has not started yet.
func (m *mesh) member(name string) *testNode { return m.enrol(identity.Request{Name: name}) }

func (m *mesh) enrol(request identity.Request) *testNode {
	m.t.Helper()
	credentials, err := m.authority.Enroll(request)
	check(m.t, err)
	dir := filepath.Join(m.dir, request.Name)
	check(m.t, credentials.Save(dir))
	c := config.Default(dir)
	c.Listen, c.Shortcuts = []string{"127.0.0.1:0"}, false
	c.Interface.Mode, c.Interface.Queues = config.ModeUserspace, 1
	log := &output{}
	m.t.Cleanup(func() {
		if m.t.Failed() {
			m.t.Logf("log of %s:\n%s", request.Name, log)
		}
	})
	return &testNode{
		t: m.t, name: request.Name, address: credentials.Certificate.Addresses[0].Addr(), credentials: credentials,
		config: c, options: Options{Strategies: strategies.BuiltIn(), Log: log}, output: log,
	}
}

// line starts nodes of which each dials the one before, and waits until all know
// each other and the ends are in touch. setUp, if given, sees each before it starts.
func (m *mesh) line(count int, setUp ...func(*testNode)) []*testNode {
	m.t.Helper()
	var line []*testNode
	for i := range count {
		n := m.member(string(rune('a' + i)))
		if i > 0 {
			n.dials(line[i-1])
		}
		for _, edit := range setUp {
			edit(n)
		}
		line = append(line, n.start())
	}
	for _, n := range line {
		await(m.t, n.name+" to know the whole line", func() bool { return n.Status().Members == count })
	}
	line[0].reaches(line[count-1])
	return line
}

func running(strategy ...string) func(*testNode) {
	return func(n *testNode) { n.config.Strategies = strategyBlocks(strategy...) }
}

func strategyBlocks(names ...string) (blocks []config.Strategy) {
	for _, name := range names {
		blocks = append(blocks, config.Strategy{Name: name})
	}
	return blocks
}

func (n *testNode) peer() config.Peer {
	return config.Peer{Name: n.name, Address: n.Status().Listen[0]}
}

func (n *testNode) dials(others ...*testNode) *testNode {
	for _, other := range others {
		n.config.Peers = append(n.config.Peers, other.peer())
	}
	return n
}

func (n *testNode) start() *testNode {
	n.t.Helper()
	node, err := Start(underlay.WithHost(n.t.Context(), n.host), n.config, n.options)
	check(n.t, err)
	n.Node = node
	n.t.Cleanup(node.Close)
	return n
}

// tryReload reloads a copy of the config, whose lists edit must replace and not change.
func (n *testNode) tryReload(edit func(*config.Config)) (status.Reload, error) {
	next := *n.config
	edit(&next)
	outcome, err := n.Reload(n.t.Context(), ReloadOptions{Config: &next})
	if err == nil {
		n.config = &next
	}
	return outcome, err
}

func (n *testNode) reload(edit func(*config.Config)) status.Reload {
	n.t.Helper()
	outcome, err := n.tryReload(edit)
	check(n.t, err)
	return outcome
}

func (n *testNode) reaches(other *testNode) {
	n.t.Helper()
	await(n.t, fmt.Sprintf("%s to reach %s", n.name, other.name), func() bool {
		hop, _ := n.Ping(n.t.Context(), other.name)
		return hop.Name == other.name
	})
}

func (n *testNode) linkTo(other *testNode) (link status.Peer) {
	for _, peer := range n.Peers() {
		if peer.Name == other.name {
			link = peer
		}
	}
	return link
}

func (n *testNode) routeTo(other *testNode) (found status.Route) {
	for _, route := range n.Routes() {
		if route.Destination == other.name {
			found = route
		}
	}
	return found
}

func (n *testNode) warns(part string) bool {
	return slices.ContainsFunc(n.Status().Warnings, func(warning string) bool { return strings.Contains(warning, part) })
}

func (n *testNode) awaitWarning(part string) {
	n.t.Helper()
	await(n.t, fmt.Sprintf("%s to warn %q", n.name, part), func() bool { return n.warns(part) })
}

// flow is a numbered UDP packet through the mesh every 10 ms, each of which is echoed.
type flow struct {
	t       *testing.T
	stop    chan struct{}
	sending sync.WaitGroup

	mu       sync.Mutex
	sent     uint64
	answered map[uint64]bool
	highest  uint64
}

// flowTo returns once answers are coming.
func (n *testNode) flowTo(other *testNode) *flow {
	n.t.Helper()
	server, err := other.ListenUDP(netip.AddrPortFrom(other.address, 0))
	check(n.t, err)
	client, err := n.DialContext(n.t.Context(), "udp", server.LocalAddr().String())
	check(n.t, err)

	f := &flow{t: n.t, stop: make(chan struct{}), answered: map[uint64]bool{}}
	var receiving sync.WaitGroup
	receiving.Go(func() { echo(server) })
	receiving.Go(func() { f.receive(client) })
	f.sending.Go(func() { f.send(client) })
	n.t.Cleanup(func() {
		f.halt()
		_, _ = client.Close(), server.Close()
		receiving.Wait()
	})
	f.pass(3)
	return f
}

func echo(server net.PacketConn) {
	for packet := make([]byte, 8); ; {
		_, from, err := server.ReadFrom(packet)
		if err != nil {
			return
		}
		_, _ = server.WriteTo(packet, from)
	}
}

func (f *flow) send(client net.Conn) {
	for tick := time.Tick(10 * time.Millisecond); ; {
		f.mu.Lock()
		f.sent++
		_, _ = client.Write(binary.BigEndian.AppendUint64(nil, f.sent)) // a failure shows as loss
		f.mu.Unlock()
		select {
		case <-tick:
		case <-f.stop:
			return
		}
	}
}

func (f *flow) receive(client net.Conn) {
	for packet := make([]byte, 8); ; {
		if _, err := client.Read(packet); err != nil {
			return
		}
		number := binary.BigEndian.Uint64(packet)
		f.mu.Lock()
		f.answered[number], f.highest = true, max(f.highest, number)
		f.mu.Unlock()
	}
}

func (f *flow) counts() (sent, answered, highest uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.sent, uint64(len(f.answered)), f.highest
}

// pass waits for the answer to the packet that is so many from now, or to a later one.
func (f *flow) pass(packets uint64) {
	f.t.Helper()
	from, _, _ := f.counts()
	await(f.t, "the flow to get answers", func() bool {
		_, _, highest := f.counts()
		return highest >= from+packets
	})
}

func (f *flow) halt() {
	select {
	case <-f.stop:
	default:
		close(f.stop)
	}
	f.sending.Wait()
}

// mustBeWhole ends the flow, and fails the test unless every packet is answered.
func (f *flow) mustBeWhole() {
	f.t.Helper()
	f.pass(3)
	f.halt()
	// A packet on a new path can overtake one on the old, so the last answer settles nothing.
	if !eventually(patience, func() bool { sent, answered, _ := f.counts(); return answered == sent }) {
		sent, answered, _ := f.counts()
		f.t.Errorf("%d of %d packets were lost", sent-answered, sent)
	}
}
