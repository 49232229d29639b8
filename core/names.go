package core

import (
	"net/netip"
	"strings"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/dataplane"
)

// resolve finds the member that a client of the proxy has named.
func (n *Node) resolve(host string) []netip.Addr {
	name, ok := memberName(host, n.history.Load().config.DNS)
	if !ok {
		return nil
	}
	return names{n.plane}.Addresses(name)
}

// memberName takes the default domain, or else the config's, off a host's name.
func memberName(host string, settings *config.DNS) (name string, ok bool) {
	name, domain, _ := strings.Cut(host, ".")
	return name, domain == "" || domain == "plait" || settings != nil && domain == settings.Domain
}

// names looks members up in whatever directory is current.
type names struct{ plane *dataplane.Plane }

func (n names) Addresses(name string) (addresses []netip.Addr) {
	if m := n.plane.Directory.Load().ByName(name); m != nil {
		for _, own := range m.Certificate.Addresses {
			addresses = append(addresses, own.Addr())
		}
	}
	return addresses
}

func (n names) Name(address netip.Addr) (string, bool) {
	directory := n.plane.Directory.Load()
	m := directory.Self
	if !m.Has(address) {
		m = directory.Owner(address)
	}
	if m == nil || !m.Has(address) {
		return "", false
	}
	return m.Name(), true
}

func (n names) Self() string { return n.plane.Directory.Load().Self.Name() }

func (n names) Networks() []netip.Prefix { return n.plane.Directory.Load().Self.Certificate.Addresses }
