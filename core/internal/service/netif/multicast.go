package netif

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/internal/iprange"
)

// groupLister is a device of a stand-in host that has multicast.
type groupLister interface{ Joined() []netip.Addr }

// HasMulticast reports whether programs can join groups on the device.
func (d *Device) HasMulticast() bool {
	_, lists := d.Device.(groupLister)
	return lists || d.tun != nil
}

// Joined lists the multicast groups that the host listens to on the device. Netlink tells
// those of IPv4 only on the newest kernels, so they come from /proc.
func (d *Device) Joined() ([]netip.Addr, error) {
	if lister, lists := d.Device.(groupLister); lists {
		return lister.Joined(), nil
	}
	igmp, err := os.ReadFile("/proc/thread-self/net/igmp")
	if err != nil {
		return nil, err
	}
	mld, err := os.ReadFile("/proc/thread-self/net/igmp6")
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // as on a kernel with no IPv6
		return nil, err
	}
	return append(parseIGMP(string(igmp), d.name), parseMLD(string(mld), d.name)...), nil
}

// parseIGMP reads a line for each interface, and indented beneath it one for each group.
func parseIGMP(text, name string) (groups []netip.Addr) {
	ours := false
	for line := range strings.Lines(text) {
		switch fields := strings.Fields(line); {
		case len(fields) < 2:
		case line[0] != '\t':
			ours = strings.TrimSuffix(fields[1], ":") == name
		case ours:
			// The address is printed as a number in the machine's byte order.
			if number, err := hex.DecodeString(fields[0]); err == nil && len(number) == 4 {
				groups = appendGroup(groups, binary.NativeEndian.AppendUint32(nil, binary.BigEndian.Uint32(number)))
			}
		}
	}
	return groups
}

// parseMLD reads a line for each group on each interface.
func parseMLD(text, name string) (groups []netip.Addr) {
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); len(fields) > 2 && fields[1] == name {
			if address, err := hex.DecodeString(fields[2]); err == nil {
				groups = appendGroup(groups, address)
			}
		}
	}
	return groups
}

func appendGroup(groups []netip.Addr, address []byte) []netip.Addr {
	if group, _ := netip.AddrFromSlice(address); group.IsMulticast() {
		return append(groups, group)
	}
	return groups
}

// lanGroups get no route into the tunnel. A program that uses one, and names no interface,
// looks for something on its own LAN.
var lanGroups = func() []netip.Prefix {
	// The second has the groups of SSDP and SLP.
	groups := []netip.Prefix{netip.MustParsePrefix("224.0.0.0/24"), netip.MustParsePrefix("239.255.255.0/24")}
	const linkLocalScope = 2
	for flags := range byte(16) {
		for scope := range byte(linkLocalScope + 1) {
			groups = append(groups, netip.PrefixFrom(netip.AddrFrom16([16]byte{0xff, flags<<4 | scope}), 16))
		}
	}
	return groups
}()

// groups makes the tunnel the interface for the other listed groups, where the host has no
// route of its own that is as narrow.
func (d *desire) groups() {
	for _, listed := range d.mesh.Groups {
		taken := prefixesOf(d.rivals(listed))
		if slices.Contains(taken, listed) || !iprange.AddressLike(d.mesh.self.Addresses, listed.Addr()).IsValid() {
			continue
		}
		if parts := iprange.Subtract([]netip.Prefix{listed}, slices.Concat(lanGroups, taken)); listed.Addr().Is4() {
			d.Routes, d.Unreachable = append(d.Routes, parts...), append(d.Unreachable, parts...)
		} else {
			d.Groups = iprange.Distinct(append(d.Groups, parts...))
		}
	}
}
