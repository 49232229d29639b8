// Package status holds what a running node says about itself. The JSON forms
// of these types are what the plait command prints with --json. Their lists
// are empty rather than nil, and they give nodes by name.
package status

import "time"

// Node is the answer to "plait status".
type Node struct {
	Name              string     `json:"name"`
	ID                uint32     `json:"id"`
	Addresses         []string   `json:"addresses"`
	Version           string     `json:"version"`
	Started           time.Time  `json:"started"`
	CertificateExpiry time.Time  `json:"certificate_expiry"`
	Listen            []string   `json:"listen"`
	ConfigGeneration  uint64     `json:"config_generation"`
	Reloads           Reloads    `json:"reloads"`
	Strategies        []Strategy `json:"strategies"`
	// Members counts the nodes that links join to this one, itself included.
	Members  int `json:"members"`
	Sessions int `json:"sessions"`
	// Multicast has the carried groups that have a listener.
	Multicast []Group `json:"multicast"`
	// Exit is absent unless the node has an exit block.
	Exit *Exit `json:"exit,omitempty"`
	// Offloads tells, by name, which kernel offloads are in use.
	Offloads map[string]bool `json:"offloads"`
	Traffic  Traffic         `json:"traffic"`
	// Drops counts lost packets and frames by reason. Every reason is present.
	Drops    map[string]uint64 `json:"drops"`
	Warnings []string          `json:"warnings"`
	// Faults are those of the warnings that make the node unhealthy.
	Faults []string `json:"faults"`
	// NotReady says what keeps the node from carrying traffic, and is empty when it is
	// ready. Each line is a warning too, but for the wait for a first link.
	NotReady []string `json:"not_ready"`
	// Denied has the firewall's latest denials, the newest first.
	Denied []Denial `json:"denied"`
	// CertificateDue is when the node begins to warn of CertificateExpiry.
	CertificateDue time.Time `json:"certificate_due"`
}

// Exit names the members that carry a node's traffic to the internet now. Where a
// name is empty, that traffic goes nowhere.
type Exit struct {
	IPv4 string `json:"ipv4"`
	IPv6 string `json:"ipv6"`
}

// Reloads counts attempts to load the config again.
type Reloads struct {
	Applied uint64 `json:"applied"`
	Failed  uint64 `json:"failed"`
	// LastFailure is empty once a later reload has succeeded.
	LastFailure string `json:"last_failure"`
}

// StrategyState is where a strategy stands in its life.
type StrategyState string

// A strategy is active while the config names it, and drains from then until
// no member needs it. It has failed when it keeps crashing.
const (
	Active   StrategyState = "active"
	Draining StrategyState = "draining"
	Failed   StrategyState = "failed"
)

// Strategy describes one running strategy.
type Strategy struct {
	Name   string        `json:"name"`
	State  StrategyState `json:"state"`
	Plugin bool          `json:"plugin"`
	// PID is a plugin's process id. It is zero while there is no process.
	PID    int `json:"pid"`
	Routes int `json:"routes"`
	Labels int `json:"labels"`
	// Refused counts the destinations that it keeps all of the node's frames from.
	Refused int `json:"refused"`
}

// Traffic counts packets since the node started.
type Traffic struct {
	Sent     Count `json:"sent"`
	Received Count `json:"received"`
	Relayed  Count `json:"relayed"`
}

// Count is an amount of traffic.
type Count struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// PeerState is the state of the link to a peer.
type PeerState string

// A peer is connecting until its first dial has ended, and down after a failure.
const (
	Up         PeerState = "up"
	Connecting PeerState = "connecting"
	Down       PeerState = "down"
)

// Carrier is what a link's frames travel on.
type Carrier string

// Frames use UDP while it works both ways.
const (
	UDP Carrier = "udp"
	TCP Carrier = "tcp"
)

// Avoidance is why traffic takes another path than a link that is up.
type Avoidance string

// The reasons. A link that is in use has none.
const (
	AvoidedSuspect  Avoidance = "suspect"
	AvoidedUnstable Avoidance = "unstable"
	AvoidedBackup   Avoidance = "backup"
	AvoidedLossy    Avoidance = "lossy"
	AvoidedCostly   Avoidance = "costly"
	AvoidedNoRelay  Avoidance = "no_relay"
)

// Peer is one row of "plait peers".
type Peer struct {
	Name     string    `json:"name"`
	State    PeerState `json:"state"`
	Carrier  Carrier   `json:"carrier"`
	Address  string    `json:"address"`
	RTTMs    float64   `json:"rtt_ms"`
	JitterMs float64   `json:"jitter_ms"`
	// CostMs is what strategies are told: the round trip, raised by loss and by the operator.
	CostMs float64 `json:"cost_ms"`
	// Loss is the worse of LossOut and LossIn, which are the shares of frames, from 0
	// to 1, that are lost on the way to the peer and from it.
	Loss    float64 `json:"loss"`
	LossOut float64 `json:"loss_out"`
	LossIn  float64 `json:"loss_in"`
	// Suspect is set while a link that is up has stopped answering.
	Suspect bool `json:"suspect"`
	// Avoided says why the link is kept from the strategies, if it is.
	Avoided Avoidance `json:"avoided"`
	// Since is when the peer entered its state.
	Since   time.Time `json:"since"`
	RxBytes uint64    `json:"rx_bytes"`
	TxBytes uint64    `json:"tx_bytes"`
	Error   string    `json:"error"`
	// Paths has the lead first. It is a pointer so that a Peer stays comparable.
	Paths *[]Path `json:"paths"`
}

// Milliseconds is how these types give a duration.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// Route is the way that traffic takes to one destination now. With Shortcut
// set it goes straight there, and Via and Strategy tell the route behind it.
type Route struct {
	Destination string `json:"destination"`
	Via         string `json:"via"`
	Strategy    string `json:"strategy"`
	Shortcut    bool   `json:"shortcut"`
	// Alternates are the other neighbours that the route may take.
	Alternates Names `json:"alternates"`
}

// Actor is one row of "plait actors".
type Actor struct {
	Path     string `json:"path"`
	Kind     string `json:"kind"`
	Restarts int    `json:"restarts"`
	Mailbox  int    `json:"mailbox"`
	// Running is false while the actor waits for its restart.
	Running bool `json:"running"`
	// Stuck is true while one piece of its work has taken far too long.
	Stuck bool `json:"stuck"`
	// Error is the cause of its last failure.
	Error string `json:"error"`
}

// Hop is one node's answer to a ping or a trace.
type Hop struct {
	// Name is empty where nobody answered.
	Name  string  `json:"name"`
	RTTMs float64 `json:"rtt_ms"`
}

// Trace is the path that traffic takes to a destination.
type Trace struct {
	Destination string `json:"destination"`
	Strategy    string `json:"strategy"`
	Shortcut    bool   `json:"shortcut"`
	// Hops leaves this node out, and ends with the destination if Reached.
	Hops    []Hop `json:"hops"`
	Reached bool  `json:"reached"`
	// Paths has each way by which traffic can leave this node for the destination. The
	// first is the one above.
	Paths []TracePath `json:"paths"`
}

// Inspection is a strategy's state in its own terms.
type Inspection struct {
	Strategy string  `json:"strategy"`
	Facts    []Fact  `json:"facts"`
	Tables   []Table `json:"tables"`
}

// Fact is one named value of an [Inspection].
type Fact struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Table is a titled grid in an [Inspection].
type Table struct {
	Title   string     `json:"title"`
	Columns []string   `json:"columns"`
	Rows    [][]string `json:"rows"`
}

// Reload is the outcome of a reload, or with a dry run its plan.
type Reload struct {
	Generation uint64 `json:"generation"`
	// Changes has a line for each thing that changed.
	Changes []string `json:"changes"`
}

// Revocations describes a revocation list that is in force.
type Revocations struct {
	// Number grows with each list that the CA signs.
	Number uint64 `json:"number"`
	// Nodes counts all that this CA has revoked, on any list.
	Nodes int `json:"nodes"`
}
