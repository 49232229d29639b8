package directory

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/internal/iprange"
)

// chooseExits takes for each IP version the first that serves it and answers, or else
// the first that serves it.
func (d *Directory) chooseExits(answers func(*Member) bool) {
	for _, name := range d.Via {
		if m := d.ByName(name); m != nil && m != d.Self && m.Certificate.Exit {
			d.exits = append(d.exits, m)
		}
	}
	choose := func(ipv4 bool) (chosen *Member) {
		if !slices.ContainsFunc(d.Self.Certificate.Addresses, func(own netip.Prefix) bool { return own.Addr().Is4() == ipv4 }) {
			return nil
		}
		for _, m := range d.exits {
			serves := ipv4 && m.Router.ExitIPv4 || !ipv4 && m.Router.ExitIPv6
			if serves && d.InTouch(m.ID) && (chosen == nil || answers(m) && !answers(chosen)) {
				chosen = m
			}
		}
		return chosen
	}
	d.ExitIPv4, d.ExitIPv6 = choose(true), choose(false)

	// Others' choices are not known here, so any two exits may stand by for each other.
	granted := 0
	for _, place := range d.granted {
		if d.All[place].Certificate.Exit {
			granted++
		}
	}
	d.HasStandbyRouter = d.HasStandbyRouter || granted > 1
}

// Outside reports whether an address is a host's that the mesh itself does not lead to.
// The node's own subnets count, since it leaves those to its kernel.
func (d *Directory) Outside(address netip.Addr) bool {
	if !address.IsGlobalUnicast() || iprange.Covers(d.Self.Certificate.Addresses, address) || d.Owner(address) != nil {
		return false
	}
	return !d.subnets.Contains(address) || iprange.Covers(d.Declined, address) || d.Self.Owns(address)
}

// Exit returns the exit that takes the traffic for an address, or nil.
func (d *Directory) Exit(address netip.Addr) *Member {
	exit := d.ExitIPv6
	if address.Is4() {
		exit = d.ExitIPv4
	}
	if exit == nil || !d.Outside(address) {
		return nil
	}
	return exit
}

// HasExit reports whether a member is one of this node's exits, whether or not it serves now.
func (d *Directory) HasExit(m *Member) bool {
	return slices.ContainsFunc(d.exits, func(exit *Member) bool { return exit.ID == m.ID })
}

func (d *Directory) exitWarnings() []string {
	var reasons []string
	misnamed := false
	for _, name := range d.Via {
		switch m := d.ByName(name); {
		case m == d.Self:
			misnamed, reasons = true, append(reasons, name+" is this node")
		case m != nil && !m.Certificate.Exit:
			misnamed, reasons = true, append(reasons, name+` has no grant, which "plait ca renew `+name+` --exit" gives`)
		case m == nil || !d.InTouch(m.ID):
			reasons = append(reasons, name+" is out of reach")
		case m.Version == "":
			reasons = append(reasons, name+" runs a release that has no exits")
		case m != d.ExitIPv4 && m != d.ExitIPv6 && !m.Router.ExitIPv4 && !m.Router.ExitIPv6:
			reasons = append(reasons, name+` does not serve, and "plait status" there says why`)
		}
	}
	switch {
	case len(d.Via) > 0 && d.ExitIPv4 == nil && d.ExitIPv6 == nil:
		return []string{strings.Join(append([]string{"there is no exit, so the internet is out of reach"}, reasons...), "; ")}
	case misnamed:
		return []string{"not every exit can be used; " + strings.Join(reasons, "; ")}
	}
	return nil
}
