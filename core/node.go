// Package core is a Plait node: the daemon without its command line.
//
// [Start] builds the actor tree for a config. The node then links, routes and
// forwards by itself until it is closed. It knows no strategy by name: the
// program that embeds it hands over the ones that configs may use.
package core

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/member/policy"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/logging"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/internal/gossip"
	"github.com/plait-mesh/plait/core/internal/member"
	"github.com/plait-mesh/plait/core/internal/member/archive"
	"github.com/plait-mesh/plait/core/internal/member/authority"
	"github.com/plait-mesh/plait/core/internal/member/revocation"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/core/internal/peer/ports"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/internal/service/admin"
	"github.com/plait-mesh/plait/core/internal/service/configwatch"
	"github.com/plait-mesh/plait/core/internal/service/dns"
	"github.com/plait-mesh/plait/core/internal/service/multicast"
	"github.com/plait-mesh/plait/core/internal/service/netif"
	"github.com/plait-mesh/plait/core/internal/service/resolved"
	"github.com/plait-mesh/plait/core/internal/service/why"
	"github.com/plait-mesh/plait/core/internal/service/wireguard"
	"github.com/plait-mesh/plait/core/internal/session"
	"github.com/plait-mesh/plait/core/internal/strategy"
	"github.com/plait-mesh/plait/core/internal/strategy/contract"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

const maxReaders = 8

var errClosed = errors.New("the node has stopped")

// Options are what a node gets from the program that runs it.
type Options struct {
	// Strategies are those that a config may name without a plugin block.
	Strategies []routing.Definition
	// LoadPlugin serves plugin blocks. If it is nil, they are refused.
	LoadPlugin func(config.Plugin, *slog.Logger) (Plugin, error)
	// Watch reloads whenever the config's files have changed.
	Watch bool
	// Log gets the node's log. If it is nil, there is none.
	Log io.Writer
	// Version is shown in the node's status.
	Version string
	// Clock is the wall clock, which only certificates depend on. The default is time.Now.
	Clock func() time.Time
	// Resolver looks up peers' names. The default is the system's.
	Resolver *net.Resolver

	rekey, handOver time.Duration // for tests
}

// Node is a running node. Its methods are safe for concurrent use.
type Node struct {
	options Options
	builtIn map[string]strategy.Source
	started time.Time
	handler *logging.Handler
	log     *slog.Logger
	ctx     context.Context // ends with the node; its cause says why
	cancel  context.CancelCauseFunc
	closers []func() // run last to first
	closing sync.Once

	rollbacks sync.WaitGroup // of plugin upgrades

	tree        *actor.Tree
	services    *actor.Group
	verifier    *trust.Verifier
	plane       *dataplane.Plane
	device      *netif.Device
	names       *dns.Names
	resolver    *resolved.Client // nil without a TUN device
	bypass      underlay.Bypass
	ports       *ports.Set
	links       *peer.Manager
	members     *member.Service
	sessions    *session.Service
	strategies  *strategy.Set
	revocations *revocation.Service
	policy      *policy.Service
	archive     *archive.Archive
	authority   *authority.Service
	multicast   atomic.Pointer[multicast.Service] // nil while no group is carried
	wireguard   *wireguard.Service
	why         *why.Service
	admin       *admin.Server
	watcher     *configwatch.Watcher // nil without Options.Watch

	reloading sync.Mutex // held for a whole reload, and guards what follows
	current   *setup
	listeners map[string]*listener
	history   atomic.Pointer[history]
}

// Start runs a node. Neither the caller nor the node changes c afterwards. ctx
// bounds the start, not the node's life.
func Start(ctx context.Context, c *config.Config, options Options) (*Node, error) {
	builtIn := map[string]strategy.Source{}
	for _, definition := range options.Strategies {
		if err := contract.CheckDefinition(definition); err != nil {
			return nil, err
		}
		builtIn[definition.Name] = strategy.NewBuiltIn(definition)
	}
	if options.Clock == nil {
		options.Clock = time.Now
	}
	if options.Log == nil {
		options.Log = io.Discard
	}
	n := &Node{options: options, builtIn: builtIn, started: time.Now(), handler: logging.New(options.Log), current: &setup{Config: &config.Config{}}}
	n.log = slog.New(n.handler)
	n.handler.Set(c.Log.Level, c.Log.Format == "json")
	n.ctx, n.cancel = context.WithCancelCause(context.Background())
	n.history.Store(&history{config: c, own: c, files: filesOf(c)})
	if err := n.start(ctx, c); err != nil {
		n.Close()
		return nil, err
	}
	self := n.Status()
	n.log.Info("node started", "name", self.Name, "addresses", self.Addresses, "listen", self.Listen)
	for _, warning := range self.Warnings {
		n.log.Warn(warning)
	}
	return n, nil
}

// start builds the parts that need a restart to change, and then applies the
// config to them as a reload would.
func (n *Node) start(ctx context.Context, c *config.Config) error {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	p := &plan{old: n.current}
	defer p.abort()
	if n.options.Watch {
		// It takes its first look now, so that an edit during a slow start counts.
		n.watcher = configwatch.New(func() []string { return n.history.Load().files }, func(unchanged func() bool) {
			_, _ = n.Reload(n.ctx, ReloadOptions{unchanged: unchanged}) // which logs its outcome
		}, n.log)
	}
	if err := n.load(ctx, p, c, nil); err != nil {
		return err
	}
	// The socket comes first: a second node on one config would also find its
	// device and its port taken, but this tells the cause. Its clients wait
	// until the node is whole.
	if err := n.prepareSocket(p); err != nil {
		return err
	}
	if err := n.build(p.next, underlay.HostOf(ctx)); err != nil {
		return err
	}
	if err := n.prepare(p); err != nil {
		return err
	}
	if err := n.commit(p); err != nil {
		return err
	}
	n.device.Start(netif.Parts{
		Group: n.services, Plane: n.plane, Links: n.links, Ports: n.ports, Bypass: &n.bypass, Members: n.members, Verifier: n.verifier,
		Archive: n.archive.Certificates, StateDirs: stateDirs(c), Clock: n.options.Clock, Log: n.log, Fail: n.cancel,
	})
	if n.resolver != nil {
		n.resolver.Start()
		n.closers = append(n.closers, n.resolver.Close)
	}
	n.record(p, nil)
	if n.watcher != nil {
		n.watcher.Start(n.services)
		n.closers = append(n.closers, n.watcher.Close)
	}
	return nil
}

// build puts the node on a host, or with nil on this machine.
func (n *Node) build(s *setup, host underlay.Host) error {
	own := s.credentials.Certificate
	identity, err := keys.NewIdentity(routing.NodeID(own.ID), cmp.Or(n.options.rekey, keys.DefaultRekey))
	if err != nil {
		return err
	}
	var network underlay.Network = host
	if host == nil {
		network = underlay.System{Resolver: n.options.Resolver, Bypass: &n.bypass}
	}
	if n.device, err = netif.Open(s.Interface, own.Addresses, host); err != nil {
		return err
	}
	n.verifier = trust.New(s.credentials, n.options.Clock)
	n.plane = &dataplane.Plane{Identity: identity, Device: n.device.Device}
	n.tree = actor.NewTree("node", n.log)
	root := n.tree.Root
	n.services = root.Group("services")
	n.logDenials()
	n.names = dns.NewNames(memberNames{n.plane})
	if host == nil && s.Interface.Mode == config.ModeTUN {
		n.resolver = resolved.New(n.services, s.Interface.Name, n.log)
		n.device.Mended.Subscribe(n.resolver.Wake)
	}
	links, topics := root.Group("links"), topic.NewMux()
	n.plane.Panicked = func(cause string) { _ = links.Panicked("reading a datagram", cause) }
	n.ports = ports.New(ports.Options{
		Network: network, Readers: cmp.Or(s.Interface.Queues, min(runtime.GOMAXPROCS(0), maxReaders)),
		NewReceiver: func() underlay.Receiver { return n.plane.NewWorker() },
	})
	n.links = peer.New(peer.Options{
		Group: links, Services: n.services, Network: network, Ports: n.ports, Topics: topics, Plane: n.plane, Verifier: n.verifier, Log: n.log,
	})
	channels := gossip.Options{Group: root.Group("channels"), Topics: topics, Verifier: n.verifier, Log: n.log}
	n.members = member.New(n.services, channels, n.links, n.plane, n.options.Version)
	n.sessions = session.New(n.services, n.plane, n.links, n.members.Wake, n.log)
	n.members.Changed.Subscribe(n.plane.Wake)
	n.members.Changed.Subscribe(n.links.Wake)
	n.strategies = strategy.NewSet(n.services, strategy.Options{Channels: channels, Links: n.links, Strategies: root.Group("strategies"), Plane: n.plane, Members: n.members})
	n.admin = admin.NewServer(n.services, adminNode{n}, func(ctx context.Context, dryRun bool) (status.Reload, error) {
		return n.Reload(ctx, ReloadOptions{DryRun: dryRun})
	}, n.log)
	// The links go early, so that the neighbours hear one goodbye and reroute at once.
	n.closers = append(n.closers, root.Stop, n.rollbacks.Wait, n.admin.Close, n.members.Close, n.device.Close, n.sessions.Close, n.strategies.Close)
	err = n.openState(s.Config, channels)
	n.closers = append(n.closers, n.closeMulticast, n.links.Close, n.closeListeners)
	n.startAuthority(network)
	if err == nil {
		n.startWhy()
	}
	return err
}

// Run waits until ctx ends or the node fails, and closes the node. It returns
// nil unless the node failed.
func (n *Node) Run(ctx context.Context) error {
	select {
	case <-ctx.Done():
	case <-n.ctx.Done():
	case <-n.tree.Root.Done():
		n.cancel(errors.New("the actor tree has stopped"))
	}
	n.Close()
	if cause := context.Cause(n.ctx); !errors.Is(cause, errClosed) {
		return cause
	}
	return nil
}

// Close tells the neighbours, removes the device, its routes and the admin
// socket, and waits for every goroutine. Closing again does nothing.
func (n *Node) Close() {
	n.cancel(errClosed)
	n.closing.Do(func() {
		// A reload that is under way ends first, and later ones see that ctx has.
		n.reloading.Lock()
		closers := n.closers
		n.reloading.Unlock()
		for _, closePart := range slices.Backward(closers) {
			closePart()
		}
	})
}

// DialContext connects through the mesh. network is "tcp" or "udp", and address
// is an IP address with a port. One that is in neither an overlay network nor a
// member's subnet is refused, unless the node has an exit for it.
func (n *Node) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	return n.device.DialContext(ctx, network, address)
}

// ListenTCP accepts connections from the mesh, at one of the node's addresses. If the
// node has subnets or admits networks at the time of the call, they may connect too.
func (n *Node) ListenTCP(address netip.AddrPort) (net.Listener, error) {
	return n.device.ListenTCP(address, admits(n.history.Load().config, n.verifier.Credentials()))
}

// ListenUDP receives datagrams from the mesh, at one of the node's addresses.
func (n *Node) ListenUDP(address netip.AddrPort) (net.PacketConn, error) {
	return n.device.ListenUDP(address, admits(n.history.Load().config, n.verifier.Credentials()))
}
