//go:build linux

package lab

import (
	"fmt"
	"strings"
)

// Office is a site with two uplinks, each to a provider's router, and a hub on the
// internet beyond them.
type Office struct {
	// Wires are the uplinks, and Providers the routers at their far ends.
	Wires     [2]*Segment
	Providers [2]*Host
	// Hub is the hub's port on the internet.
	Hub *Port

	site *Host
}

// Office wires a site and a hub together. The site's preferred default route is by the
// second uplink, and its reverse path filter is strict.
func (l *Lab) Office(site, hub Machine) *Office {
	l.t.Helper()
	internet := l.LAN(hub)
	o := &Office{Hub: internet.Port(hub), site: site.host()}
	for i := range o.Wires {
		provider := l.Host(fmt.Sprint("provider", i+1))
		provider.Forward()
		o.Providers[i], o.Wires[i] = provider, l.Wire(site, provider)
		hub.host().Route(o.Wires[i].IPv4, internet.Join(provider).IPv4)
		// A provider passes on only what comes from its own addresses.
		provider.Sysctl("net.ipv4.conf.all.rp_filter", "1")
		o.AddDefaultRoute(i)
	}
	o.site.Sysctl("net.ipv4.conf.all.rp_filter", "1")
	return o
}

// Port is the site's on an uplink.
func (o *Office) Port(i int) *Port { return o.Wires[i].Port(o.site) }

// AddDefaultRoute gives the site its route by an uplink, as DHCP would.
func (o *Office) AddDefaultRoute(i int) {
	o.site.lab.t.Helper()
	o.site.Run("ip", "route", "replace", "default", "via", o.Wires[i].Port(o.Providers[i]).IPv4.String(), "metric", fmt.Sprint(200-100*i))
}

// Uplinks returns the site's blocks, "first" and "second". The second gets more settings.
func (o *Office) Uplinks(second ...string) string {
	return fmt.Sprintf("uplink \"first\" { interface = %q }\nuplink \"second\" {\ninterface = %q\n%s\n}\n",
		o.Port(0).Name, o.Port(1).Name, strings.Join(second, "\n"))
}
