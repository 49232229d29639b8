package status

// Revoked is one row of "plait revocations list".
type Revoked struct {
	// Name is empty if this node has never seen the revoked one's certificate.
	Name string `json:"name"`
	ID   uint32 `json:"id"`
	// CA is the fingerprint of the one that revoked it.
	CA string `json:"ca"`
	// List is the number of the latest list that names the node.
	List uint64 `json:"list"`
}

// Loaded is the answer to "plait revocations load".
type Loaded struct {
	Revocations
	// Lacks has the nodes that the list's CA had revoked, and that the list does
	// not name. They stay revoked.
	Lacks []Revoked `json:"lacks"`
}
