package shortcut

import "net/netip"

// MaxCandidates is how many addresses of one end are tried.
const MaxCandidates = 8

// Candidates returns those of the other end's addresses that are worth probing.
// Loopback is only for a node whose own links are there.
func Candidates(texts []string, onLoopback bool) (addresses []netip.AddrPort) {
	for _, text := range texts[:min(len(texts), MaxCandidates)] {
		address, err := netip.ParseAddrPort(text)
		if ip := address.Addr().Unmap(); err == nil && (ip.IsGlobalUnicast() || ip.IsLoopback() && onLoopback) {
			addresses = append(addresses, netip.AddrPortFrom(ip, address.Port()))
		}
	}
	return addresses
}
