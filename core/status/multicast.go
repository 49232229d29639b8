package status

// Group is a multicast group that the node carries.
type Group struct {
	Address string `json:"address"`
	// Listeners are the members in reach that have joined it, this node among them.
	Listeners []string `json:"listeners"`
}
