package status

import "time"

// Denial is a kind of packet that the firewall has kept out.
type Denial struct {
	// Member sent it, or is the router or the gateway of the host that did.
	Member string `json:"member"`
	Source string `json:"source"`
	// Protocol is "tcp", "udp", "icmp" (ICMPv6 too), or else a number.
	Protocol    string `json:"protocol"`
	Destination string `json:"destination"`
	// Port is the destination's, and zero for any protocol but TCP and UDP.
	Port uint16 `json:"port"`
	// Last is when one was last noted.
	Last time.Time `json:"last"`
}
