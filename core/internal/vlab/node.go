package vlab

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

// Node is a host with a certificate.
type Node struct {
	*Host
	// IPv4 is its address in the mesh.
	IPv4        netip.Addr
	Credentials *identity.Credentials
	// Config and Options may be edited at any time, and count from the next start.
	// Config also counts from the next reload.
	Config  *config.Config
	Options core.Options

	run atomic.Pointer[run] // nil while it is stopped
}

// run is a node's life from one start to its end.
type run struct {
	core    *core.Node
	process *vnet.Process
	name    string
	journal *journal
	killed  atomic.Bool
}

// Write takes the node's log. What a killed node says while it is taken down never happened.
func (r *run) Write(line []byte) (int, error) {
	if !r.killed.Load() {
		r.journal.log(r.name, line)
	}
	return len(line), nil
}

// Node enrols a node on a new host. It has not started, and has no peers.
func (l *Lab) Node(name string) *Node {
	l.Helper()
	return l.Enrol(identity.Request{Name: name})
}

// Enrol is [Lab.Node] with groups, subnets and the like. Every node's host routes
// the others' subnets to its device, as far as it has no route as long of its own.
func (l *Lab) Enrol(request identity.Request) *Node {
	l.Helper()
	credentials, err := l.Authority.Enroll(request)
	l.Check(err, "enrol "+request.Name)
	return l.NodeWith(request.Name, credentials)
}

// Clone puts a node's certificate and key on a new host.
func (l *Lab) Clone(original *Node, name string) *Node {
	l.Helper()
	return l.NodeWith(name, original.Credentials)
}

// NodeWith puts credentials from another CA than the lab's on a new host.
func (l *Lab) NodeWith(name string, credentials *identity.Credentials) *Node {
	l.Helper()
	dir := filepath.Join(l.dir, name)
	l.Check(os.Mkdir(dir, 0o700), "make a folder for "+name)
	c := config.Default(dir)
	// Credentials.Save would wait for the disk, for longer than most scenarios take.
	for path, content := range map[string][]byte{
		c.Identity.CA: credentials.Trust.PEM(), c.Identity.Cert: credentials.Certificate.PEM(), c.Identity.Key: identity.EncodeKey(credentials.Key),
	} {
		l.Check(os.WriteFile(path, content, 0o600), "save the credentials of "+name)
	}
	c.Admin.Socket, c.Log.Level, c.Strategies = "", slog.LevelDebug, []config.Strategy{{Name: l.Strategy}}
	n := &Node{
		Host: l.Host(name), IPv4: credentials.Certificate.Addresses[0].Addr(), Credentials: credentials,
		Config: c, Options: core.Options{Strategies: slices.Clone(builtIn)},
	}
	for _, other := range l.nodes {
		n.routeSubnetsOf(other)
		other.routeSubnetsOf(n)
	}
	l.nodes = append(l.nodes, n)
	l.watchdog.nodes.Add(1)
	return n
}

func (n *Node) routeSubnetsOf(router *Node) {
	for _, subnet := range router.Credentials.Certificate.Subnets {
		n.RouteToDevice(subnet)
	}
}

// Start starts nodes, and powers their hosts on. No time passes.
func (l *Lab) Start(nodes ...*Node) {
	l.Helper()
	for _, n := range nodes {
		if n.Running() {
			l.Fatalf("%s is running already", n.Name)
		}
		l.Notef("%s starts", n.Name)
		n.PowerOn()
		r := &run{process: n.Process(vnet.LinkTuning), name: n.Name, journal: l.journal}
		options := n.Options
		options.Log = r
		var err error
		r.core, err = core.Start(underlay.WithHost(l.Context(), r.process), snapshot(n.Config), options)
		l.Check(err, "start "+n.Name)
		n.run.Store(r)
	}
}

// snapshot copies a config and its lists, since a node's must not change under it.
func snapshot(c *config.Config) *config.Config {
	copied := *c
	copied.Listen, copied.Advertise = slices.Clone(c.Listen), slices.Clone(c.Advertise)
	copied.Peers, copied.Strategies = slices.Clone(c.Peers), slices.Clone(c.Strategies)
	if c.Firewall != nil {
		copied.Firewall = &config.Firewall{Allow: slices.Clone(c.Firewall.Allow)}
	}
	return &copied
}

// Running reports whether the node has started, and not ended since.
func (n *Node) Running() bool { return n.run.Load() != nil }

// Core returns the running node.
func (n *Node) Core() *core.Node { return n.running().core }

func (n *Node) running() *run {
	r := n.run.Load()
	if r == nil {
		n.lab.Fatalf("%s is not running", n.Name)
	}
	return r
}

// Stop closes the node as SIGTERM does, and waits until it has.
func (n *Node) Stop() {
	n.lab.Notef("%s stops", n.Name)
	n.stop()
}

func (n *Node) stop() {
	r := n.run.Swap(nil)
	if r == nil {
		return
	}
	r.core.Close()
	if open := r.process.Open(); open > 0 {
		n.lab.Errorf("%s has left %d sockets open", n.Name, open)
	}
	r.process.Kill()
}

// Kill ends the node with no goodbye. Its host resets its connections.
func (n *Node) Kill() {
	n.lab.Notef("%s is killed", n.Name)
	n.kill(func() {})
}

// PowerOff ends the node and silences its host, until it is started again.
func (n *Node) PowerOff() {
	n.lab.Notef("%s loses power", n.Name)
	n.kill(n.Host.PowerOff)
}

func (n *Node) kill(first func()) {
	r := n.running()
	n.run.Store(nil)
	r.killed.Store(true)
	first()
	r.process.Kill()
	r.core.Close()
}

// Restart is [Node.Stop] and a start.
func (n *Node) Restart() {
	n.lab.Helper()
	n.Stop()
	n.lab.Start(n)
}

// Pause holds all the node's input and output for a time, and returns at once. See
// [vnet.Process.Pause] for how that differs from SIGSTOP.
func (n *Node) Pause(length time.Duration) {
	n.lab.Notef("%s pauses for %v", n.Name, length)
	n.running().process.Pause(length)
}

// Reload applies the edits to Config, and reloads it.
func (n *Node) Reload(edits ...func(*config.Config)) status.Reload {
	n.lab.Helper()
	for _, edit := range edits {
		edit(n.Config)
	}
	outcome, err := n.Core().Reload(n.lab.Context(), core.ReloadOptions{Config: snapshot(n.Config)})
	n.lab.Check(err, "reload "+n.Name)
	n.lab.Notef("%s has reloaded: %q", n.Name, outcome.Changes)
	return outcome
}

// Use makes these the strategies of the node's config.
func (n *Node) Use(strategies ...string) {
	n.Config.Strategies = nil
	for _, name := range strategies {
		n.Config.Strategies = append(n.Config.Strategies, config.Strategy{Name: name})
	}
}
