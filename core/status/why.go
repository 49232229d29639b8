package status

import "time"

// Cause is why a target is out of reach.
type Cause string

// The causes. A target that works has none.
const (
	// CauseUnknown is a name or an address that nothing in the mesh has.
	CauseUnknown Cause = "unknown"
	// CauseExpired and CauseRevoked are of a certificate: this node's, the target's, or a relay's.
	CauseExpired Cause = "expired"
	CauseRevoked Cause = "revoked"
	// CauseUnreachable is a member or a host that is down, or that no working links lead to.
	CauseUnreachable Cause = "unreachable"
	// CauseStrategy is a lack of routes over links that work.
	CauseStrategy Cause = "strategy"
	CauseFirewall Cause = "firewall"
	// CauseRouter is a subnet's router, or an exit, that does not pass the traffic on.
	CauseRouter Cause = "router"
	// CauseClosed is a port that nothing listens on.
	CauseClosed Cause = "closed"
	// CauseLocal is this node's config, or its machine.
	CauseLocal Cause = "local"
)

// Why is the answer of "plait why".
type Why struct {
	Target string `json:"target"`
	OK     bool   `json:"ok"`
	Cause  Cause  `json:"cause"`
	// At is the node where the cause lies.
	At string `json:"at"`
	// Finding says what was found, and Advice what to do about it.
	Finding string `json:"finding"`
	Advice  string `json:"advice"`
	// Address is the one that was tried, and Member the node that has it, routes to it or is its exit.
	Address string `json:"address"`
	Member  string `json:"member"`
	// Path leaves this node out, and goes as far towards Member as there were answers.
	Path     []PathHop `json:"path"`
	Strategy string    `json:"strategy"`
	Shortcut bool      `json:"shortcut"`
	// RTTMs and Loss are those of all of Path.
	RTTMs float64 `json:"rtt_ms"`
	Loss  float64 `json:"loss"`
}

// PathHop is a node on a path, with the round trip to it.
type PathHop struct {
	// Name is empty where nobody answered.
	Name  string  `json:"name"`
	RTTMs float64 `json:"rtt_ms"`
	// Loss, from 0 to 1, is that of the link before it, in its worse direction.
	Loss float64 `json:"loss"`
}

// MemberState is where a member stands, as this node sees it.
type MemberState string

// A member is out of reach for five minutes, and then counts as having left.
const (
	MemberSelf       MemberState = "self"
	MemberInReach    MemberState = "in_reach"
	MemberOutOfReach MemberState = "out_of_reach"
	MemberLeft       MemberState = "left"
	MemberExpired    MemberState = "expired"
	MemberRevoked    MemberState = "revoked"
)

// Member is one row of "plait members".
type Member struct {
	Name      string      `json:"name"`
	ID        uint32      `json:"id"`
	Addresses []string    `json:"addresses"`
	Subnets   []string    `json:"subnets"`
	Exit      bool        `json:"exit"`
	Groups    []string    `json:"groups"`
	Reachable bool        `json:"reachable"`
	State     MemberState `json:"state"`
	// LastSeen is absent for a member in reach, and for one that this run of the node has not seen.
	LastSeen time.Time `json:"last_seen,omitzero"`
	// Version is empty for the first release, and for a member whose record is gone.
	Version string    `json:"version"`
	Expires time.Time `json:"expires"`
	// CA is the fingerprint of the one that signed its certificate.
	CA string `json:"ca"`
	// Policy is the number of the latest that it has dealt with, or zero.
	Policy      uint64      `json:"policy"`
	PolicyState PolicyState `json:"policy_state"`
}
