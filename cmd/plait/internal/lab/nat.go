//go:build linux

package lab

import "fmt"

// Mapping is how a NAT chooses outside ports.
type Mapping string

const (
	// Cone keeps one outside port for an inside socket, whatever it talks to.
	Cone Mapping = "masquerade"
	// Symmetric picks a random outside port for each destination.
	Symmetric Mapping = "masquerade fully-random"
)

// NAT is a home router. It lets in only replies to what it has let out.
type NAT struct {
	*Host
	Inside  *Segment
	Outside *Port
}

// NAT puts hosts on a new LAN, behind a router that is plugged into outside.
func (l *Lab) NAT(mapping Mapping, outside *Segment, hosts ...Machine) *NAT {
	l.t.Helper()
	router := l.Host("nat")
	n := &NAT{Host: router, Outside: outside.Join(router), Inside: l.LAN(router)}
	// Without the input rule, an early packet from outside would be tracked as
	// a flow to the router itself, and take the port that a cone must keep.
	router.Nft(fmt.Sprintf(`
		table inet home {
			chain translate {
				type nat hook postrouting priority srcnat
				oifname %[1]s meta l4proto { tcp, udp, icmp } %[2]s
				oifname %[1]s icmpv6 type echo-request %[2]s
			}
			chain input {
				type filter hook input priority filter
				iifname %[1]s meta l4proto { tcp, udp } ct state != { established, related } drop
			}
			chain forward {
				type filter hook forward priority filter
				iifname %[1]s ct state != { established, related } drop
			}
		}`, n.Outside.Name, mapping))
	router.Forward()
	for _, h := range hosts {
		n.Inside.Join(h)
		h.host().Gateway(n.Inside.Port(router))
	}
	return n
}

// ExpireAfter makes the NAT forget a UDP mapping that is idle for this many seconds.
func (n *NAT) ExpireAfter(seconds int) {
	n.lab.t.Helper()
	n.Sysctl("net.netfilter.nf_conntrack_udp_timeout", fmt.Sprint(seconds))
	n.Sysctl("net.netfilter.nf_conntrack_udp_timeout_stream", fmt.Sprint(seconds))
}
