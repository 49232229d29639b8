package kernel

// opened is what the node has turned on of the kernel's forwarding. The filter keeps the
// machine from routing between its other networks for that, and holds the notes.
type opened struct {
	// interfaces forward IPv4.
	interfaces []string
	ipv6       bool
	// notes have the form PATH=VALUE, for each sysctl that is to be restored.
	notes []string
}
