//go:build linux

package lab

import (
	"fmt"
	"io/fs"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

// DefaultPort is where a daemon listens unless it is told otherwise.
const DefaultPort = 7524

// The overlay networks of every lab's CA.
var (
	overlay4 = netip.MustParsePrefix("10.99.0.0/16")
	overlay6 = netip.MustParsePrefix("fd99::/64")
)

// Node is a host with a certificate, a config and, once started, a daemon.
type Node struct {
	*Host
	// Process is the daemon that was started last.
	*Process
	// Dir holds the credentials and plait.hcl.
	Dir string
	// IPv4 and IPv6 are the overlay addresses.
	IPv4, IPv6 netip.Addr
	// Program, if set, is the plait binary of this node's daemon and commands,
	// such as the first release's: see [Release].
	Program string
	// Prefix goes before "plait run": see [AsNobody], or use "env".
	Prefix []string
	// Flags go after it.
	Flags []string

	lab      *Lab
	peers    map[string]string
	settings string
	notes    *notifications
}

// CA returns the folder of the lab's certificate authority.
func (l *Lab) CA() string { return l.Path("ca") }

// Node adds a host and issues it a certificate. Flags go to "plait ca issue".
func (l *Lab) Node(name string, flags ...string) *Node {
	l.t.Helper()
	return l.NodeOn(l.Host(name), flags...)
}

// NodeOn is [Lab.Node] for a host that exists.
func (l *Lab) NodeOn(h *Host, flags ...string) *Node {
	l.t.Helper()
	plait := l.binary()
	if !l.hasCA {
		h.Run(plait, "ca", "init", "--dir", l.CA(), "--network", overlay4.String(), "--network", overlay6.String())
		l.hasCA = true
	}
	number := len(l.nodes) + 1
	n := &Node{
		Host: h, Dir: l.Path(h.Name), IPv4: nth(overlay4, number), IPv6: nth(overlay6, number),
		lab: l, peers: map[string]string{},
	}
	h.Run(append([]string{
		plait, "ca", "issue", h.Name, "--dir", l.CA(), "--out", n.Dir,
		"--address", n.IPv4.String(), "--address", n.IPv6.String(),
	}, flags...)...)
	n.writeConfig()
	l.nodes = append(l.nodes, n)
	return n
}

// Clone adds another host with a copy of a node's credentials.
func (l *Lab) Clone(original *Node, name string) *Node {
	l.t.Helper()
	n := &Node{
		Host: l.Host(name), Dir: l.Path(name), IPv4: original.IPv4, IPv6: original.IPv6,
		lab: l, peers: map[string]string{},
	}
	l.Check(os.Mkdir(n.Dir, 0o700), "clone "+original.Name)
	n.Run("cp", "-p", original.Path("ca.crt"), original.Path("node.crt"), original.Path("node.key"), n.Dir)
	n.writeConfig()
	return n
}

// Link wires two nodes together, and has the first dial the second.
func (l *Lab) Link(a, b *Node) *Segment {
	l.t.Helper()
	wire := l.Wire(a, b)
	a.Dial(b)
	return wire
}

// Line adds nodes of which each is linked to the next, and reaches no other.
func (l *Lab) Line(names ...string) []*Node {
	l.t.Helper()
	nodes := make([]*Node, len(names))
	for i, name := range names {
		nodes[i] = l.Node(name)
		if i > 0 {
			l.Link(nodes[i-1], nodes[i])
		}
	}
	return nodes
}

// Ring is a [Lab.Line] whose last node is linked to its first.
func (l *Lab) Ring(names ...string) []*Node {
	l.t.Helper()
	nodes := l.Line(names...)
	l.Link(nodes[len(nodes)-1], nodes[0])
	return nodes
}

// Path returns the path of a file in the node's folder.
func (n *Node) Path(file string) string { return filepath.Join(n.Dir, file) }

// Dial adds a peer block for a node on one of this node's segments. Like every
// change of config, it takes effect at the next start or reload.
func (n *Node) Dial(peer *Node) {
	n.lab.t.Helper()
	n.DialAt(peer.Name, n.lab.Between(n, peer).Port(peer).Endpoint())
}

// Endpoint returns the address at which a daemon listens on this port by default.
func (p *Port) Endpoint() string { return netip.AddrPortFrom(p.Address(), DefaultPort).String() }

// DialAt adds or replaces a peer block.
func (n *Node) DialAt(name, address string) {
	n.lab.t.Helper()
	n.peers[name] = address
	n.writeConfig()
}

// Forget removes a peer block.
func (n *Node) Forget(name string) {
	n.lab.t.Helper()
	delete(n.peers, name)
	n.writeConfig()
}

// Configure replaces all of the node's config but its peer blocks.
func (n *Node) Configure(lines ...string) {
	n.lab.t.Helper()
	n.settings = strings.Join(lines, "\n")
	n.writeConfig()
}

// Strategy returns the config block that selects a strategy with its defaults.
func Strategy(name string) string { return fmt.Sprintf("strategy %q {}", name) }

func (n *Node) writeConfig() {
	n.lab.t.Helper()
	var config strings.Builder
	fmt.Fprintln(&config, n.settings)
	for _, name := range slices.Sorted(maps.Keys(n.peers)) {
		fmt.Fprintf(&config, "peer %q { address = %q }\n", name, n.peers[name])
	}
	n.lab.WriteFile(n.Path("plait.hcl"), config.String())
}

// Unprivileged hands the node's folder to the user of [AsNobody], and has the
// daemon start as that user with the given capabilities.
func (n *Node) Unprivileged(capabilities ...string) {
	n.lab.t.Helper()
	n.Prefix = AsNobody(capabilities...)
	n.SetTUNMode(0o666)
	n.lab.Check(filepath.WalkDir(n.Dir, func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return os.Lchown(path, NobodyID, NobodyID)
	}), "give away "+n.Dir)
}

// Start starts the daemons side by side, and waits until each says it is ready.
func (l *Lab) Start(nodes ...*Node) {
	l.t.Helper()
	for _, n := range nodes {
		n.Launch()
	}
	l.AwaitReady(nodes...)
}

// AwaitReady waits until each daemon that was launched says it is ready.
func (l *Lab) AwaitReady(nodes ...*Node) {
	l.t.Helper()
	for _, n := range nodes {
		l.Wait(n.Name+" is ready", func() bool {
			if !n.Running() {
				l.t.Fatalf("%s did not start: %v", n.Name, n.Wait())
			}
			return slices.Contains(n.Notifications(), "READY=1")
		})
	}
}

// Launch starts the daemon and does not wait for it.
func (n *Node) Launch() {
	l := n.lab
	l.t.Helper()
	daemon := n.Spawn(slices.Concat(
		[]string{"env", "NOTIFY_SOCKET=" + n.listenForNotifications()},
		n.Prefix, []string{n.binary(), "run", "-c", n.Dir}, n.Flags)...)
	daemon.title = n.Name + "'s daemon"
	l.t.Cleanup(func() {
		if crash.MatchString(daemon.Log()) {
			l.t.Errorf("%s crashed or has a data race", daemon.title)
		}
	})
	n.Process = daemon
}

// listenForNotifications plays systemd for the next daemon, and returns the socket's path.
func (n *Node) listenForNotifications() string {
	l := n.lab
	l.t.Helper()
	path := l.scratch("notify")
	socket, err := net.ListenPacket("unixgram", path)
	l.Check(err, "listen for notifications")
	l.t.Cleanup(func() { _ = socket.Close() })
	l.Check(os.Chmod(path, 0o666), "open the notification socket")
	notes := &notifications{}
	go notes.collect(socket)
	n.notes = notes
	return path
}

// Notifications returns the lines that the daemon has sent to its service manager.
func (n *Node) Notifications() []string {
	n.notes.Lock()
	defer n.notes.Unlock()
	return slices.Clone(n.notes.lines)
}

type notifications struct {
	sync.Mutex
	lines []string
}

func (n *notifications) collect(socket net.PacketConn) {
	buffer := make([]byte, 4096)
	for {
		size, _, err := socket.ReadFrom(buffer)
		if err != nil {
			return
		}
		n.Lock()
		n.lines = append(n.lines, strings.Split(strings.TrimSpace(string(buffer[:size])), "\n")...)
		n.Unlock()
	}
}
