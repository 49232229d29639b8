package status

import "time"

// Policy is a node's policy, and how far that has spread.
type Policy struct {
	// Number is zero if the node has none.
	Number uint64 `json:"number"`
	// Replaces is the number of the one that was in force when it was signed.
	Replaces uint64    `json:"replaces"`
	Issued   time.Time `json:"issued,omitzero"`
	// CA is its signer's fingerprint, and Untrusted says that the node has since dropped that CA.
	CA        string `json:"ca"`
	Untrusted bool   `json:"untrusted,omitempty"`
	Text      string `json:"text"`
	// Members are in order of name, and include the node itself.
	Members []PolicyMember `json:"members"`
}

// PolicyMember is where one member stands with a policy.
type PolicyMember struct {
	Name  string      `json:"name"`
	State PolicyState `json:"state"`
	// Number is that of the latest policy that it is known to have.
	Number  uint64 `json:"number"`
	Version string `json:"version"`
	// Failure says what of the policy is not in force there.
	Failure string `json:"failure"`
	// Overrides names the blocks in which its own config wins.
	Overrides []string `json:"overrides"`
}

// PolicyState is one of the constants below.
type PolicyState string

// Where a member can stand.
const (
	PolicyInForce  PolicyState = "in_force"
	PolicyFailed   PolicyState = "failed"   // it has taken all but what its Failure names
	PolicyPending  PolicyState = "pending"  // it is in reach, and has another policy or none
	PolicyDeclined PolicyState = "declined" // its config has policy { accept = false }
	PolicyOffline  PolicyState = "offline"
	PolicyTooOld   PolicyState = "too_old" // its release knows no policy
)
