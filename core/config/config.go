// Package config turns HCL files into a validated [Config].
//
// [Load] reports every problem at once, each with its file and line. A program
// that embeds a node needs no file: it edits what [Default] returns.
// configs/reference.hcl in the repository describes each setting.
package config

import (
	"log/slog"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

// DefaultPort is where a node listens, and the port of an address that names none.
const DefaultPort = 7524

const (
	defaultStrategy = "gossip"
	defaultSocket   = "plait.sock"
)

// Config is one node's settings. Its paths are absolute, and its names are in lower case.
type Config struct {
	// Path is the file or folder that was loaded, and empty for [Default].
	Path string
	// Files lists all that was read for it, by file() too.
	Files []string

	// Listen has a host:port for each TCP and UDP listener. The host may be
	// empty, and port 0 takes any that is free.
	Listen []string
	// Advertise has a host:port for each way in that no local address shows.
	Advertise []string
	// Shortcuts lets a session bypass its relays where UDP gets through.
	Shortcuts bool
	// NoRelay is "relay = false": the node carries nobody else's traffic.
	NoRelay bool
	// NoPolicy is "policy { accept = false }": the node keeps to its own config.
	NoPolicy bool
	// StateDir holds what the node keeps across restarts.
	StateDir string

	Identity  Identity
	Authority Authority
	Interface Interface
	Peers     []Peer
	// Uplinks are in order of preference. With none, the machine's routes decide.
	Uplinks []Uplink
	// Of Traffic, the first that matches a packet counts.
	Traffic []Traffic
	// Strategies are in order of preference. There is at least one.
	Strategies []Strategy
	Plugins    []Plugin
	// Firewall is nil if members may reach everything.
	Firewall  *Firewall
	Subnets   Subnets
	Multicast Multicast
	// Exit is nil if the machine reaches the internet by its own routes.
	Exit *Exit
	// DNS is nil if the node answers no queries.
	DNS *DNS
	// Of Records with one address, the first gives it its name.
	Records   []Record
	Discovery Discovery
	Proxy     Proxy
	Expose    []Expose
	// WireGuard is nil if the node is no gateway.
	WireGuard *WireGuard
	Admin     Admin
	Log       Log

	// origin is nil unless the config was loaded.
	origin *origin
}

// Identity has the paths of the node's credentials.
type Identity struct{ CA, Cert, Key string }

// Authority has the node admit newcomers, and hand out what the CA signs.
type Authority struct {
	// Dir is the CA's folder, or empty for a node that is no authority.
	Dir string
	// PassphraseFile holds the passphrase of the CA's key, if that has one.
	PassphraseFile string
}

// Mode is how a node meets the programs on its machine.
type Mode string

// The modes of an [Interface].
const (
	ModeTUN       Mode = "tun"       // a kernel device
	ModeUserspace Mode = "userspace" // a network stack inside the process
	ModeNone      Mode = "none"      // the node only relays
)

// Interface is the node's end of the overlay.
type Interface struct {
	Mode Mode
	// Name is the TUN device's. It keeps its letter case.
	Name string
	MTU  int
	// Offloads lets the kernel segment and coalesce.
	Offloads bool
	// Queues is the number of device queues. Zero goes by the number of cores.
	Queues int
}

// Peer is a node to keep a link with.
type Peer struct {
	// Name is the one in that node's certificate.
	Name string
	// Address is a host:port.
	Address string
	// Cost is added to the link's. What follows holds for both ends, whichever says it.
	Cost time.Duration
	// Backup keeps traffic off the link while there is another path.
	Backup bool
	// Bandwidth is in bits a second. Zero is unknown.
	Bandwidth uint64
	Tags      routing.Tags
}

// Uplink is one of the machine's ways out. Each link has a path over each.
type Uplink struct {
	Name, Interface string
	// Gateway, if valid, stands in for the interface's default route.
	Gateway netip.Addr
	// These are as for a [Peer], but choose among a link's paths.
	Cost      time.Duration
	Backup    bool
	Bandwidth uint64
	Tags      routing.Tags
}

// Traffic gives one kind of outbound traffic paths of its own.
type Traffic struct {
	Name     string
	Protocol Protocol
	// Ports are those of TCP and UDP, at either end. None means all.
	Ports []PortRange
	// A destination must match one of these. With all three empty, every destination does.
	ToNodes, ToGroups []string
	ToCIDRs           []netip.Prefix
	Paths             Paths
	// Strategy, unless empty, is followed while it has a route.
	Strategy string
}

// Paths says how many of the paths to its destination a packet takes.
type Paths string

// The choices. The empty one is PathsBest.
const (
	PathsBest      Paths = "best"
	PathsSpread    Paths = "spread"
	PathsDuplicate Paths = "duplicate"
)

// Strategy is a routing strategy to run.
type Strategy struct {
	Name string
	// Settings are for embedding programs, and go over both the defaults and
	// the file. [Config.Resolve] gives the values in force.
	Settings routing.Settings
}

// Plugin is a program that provides the strategy of the same name.
type Plugin struct {
	Name string
	// Command is the program and its arguments. The program is an absolute
	// path, or a bare name to look for in PATH.
	Command []string
	// Dir is where it runs, and where relative arguments start.
	Dir string
	// SHA256, if set, is the program's digest in lower-case hex.
	SHA256 string
	// User, if set, is whom a daemon that is root runs it as.
	User string
}

// Firewall lets in only what a rule allows, and replies to what went out.
type Firewall struct{ Allow []Rule }

// Protocol is what a [Rule] or an [Expose] applies to.
type Protocol string

// The protocols. ICMP stands for ICMPv6 too.
const (
	ProtocolAny  Protocol = "any"
	ProtocolTCP  Protocol = "tcp"
	ProtocolUDP  Protocol = "udp"
	ProtocolICMP Protocol = "icmp"
)

// Rule allows inbound traffic.
type Rule struct {
	Protocol Protocol
	// Ports are destination ports of TCP and UDP. None means all.
	Ports []PortRange
	// A sender must match one of Nodes, Groups or CIDRs. With all three empty, every sender does.
	Nodes, Groups []string
	CIDRs         []netip.Prefix
	// The destination must be in ToCIDRs, or be the own address of a node in ToNodes or
	// ToGroups, or with ToInternet lie beyond an exit. With none of these, any will do.
	ToNodes, ToGroups []string
	ToCIDRs           []netip.Prefix
	ToInternet        bool
}

// PortRange includes both its ends.
type PortRange struct{ First, Last uint16 }

// Discovery finds neighbours by beacons on the LAN.
type Discovery struct {
	LAN  bool
	Port uint16
}

// Proxy lets local programs reach the mesh in userspace mode.
type Proxy struct {
	// SOCKS is a host:port on loopback. Empty is off.
	SOCKS string
}

// Expose lets the mesh reach a local service in userspace mode.
type Expose struct {
	// Protocol is TCP or UDP.
	Protocol Protocol
	// Port is on the node's overlay addresses.
	Port uint16
	// To is the service's host:port.
	To string
}

// Admin is how operators reach the node.
type Admin struct {
	// Socket is the path of a Unix socket.
	Socket string
	// HTTP is the host:port of the read-only page. Empty is off.
	HTTP string
}

// Log shapes what the node writes to stderr.
type Log struct {
	Level slog.Level
	// Format is "text" or "json".
	Format string
}

// Default returns what an empty config file in dir gives.
func Default(dir string) *Config {
	dir = absolute(dir)
	return &Config{
		Listen:    []string{":7524"},
		Shortcuts: true,
		StateDir:  dir,
		Identity: Identity{
			CA:   filepath.Join(dir, identity.CAFile),
			Cert: filepath.Join(dir, identity.CertificateFile),
			Key:  filepath.Join(dir, identity.KeyFile),
		},
		Interface:  Interface{Mode: ModeTUN, Name: "plait0", MTU: 1380, Offloads: true},
		Strategies: []Strategy{{Name: defaultStrategy}},
		Subnets:    Subnets{Accept: true},
		Discovery:  Discovery{Port: 7526},
		Admin:      Admin{Socket: filepath.Join(dir, defaultSocket)},
		Log:        Log{Level: slog.LevelInfo, Format: "text"},
	}
}

// NeedsRestart names the settings that differ in next and that a running node
// cannot change. The node's name, id and addresses need a restart too, but they
// are in its certificate: the paths in [Identity] reload.
func (c *Config) NeedsRestart(next *Config) []string {
	var names []string
	note := func(name string, changed bool) {
		if changed {
			names = append(names, name)
		}
	}
	note("state_dir", c.StateDir != next.StateDir)
	note("interface.mode", c.Interface.Mode != next.Interface.Mode)
	note("interface.name", c.Interface.Name != next.Interface.Name)
	note("interface.queues", c.Interface.Queues != next.Interface.Queues)
	return names
}

// absolute leaves the path as it is if the working folder is gone.
func absolute(path string) string {
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}
