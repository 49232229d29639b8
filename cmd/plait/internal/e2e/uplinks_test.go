//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

func startOffice(l *lab.Lab, siteDials bool, second ...string) (o *lab.Office, site, hub *lab.Node) {
	site, hub = l.Node("site"), l.Node("hub")
	o = l.Office(site, hub)
	if site.Configure(o.Uplinks(second...)); siteDials {
		site.DialAt(hub.Name, o.Hub.Endpoint())
	} else {
		hub.DialAt(site.Name, o.Port(0).Endpoint())
	}
	startPromptly(l, site, hub)
	return o, site, hub
}

// awaitPaths waits until both ends list the link's paths so, as in "first lead, second standby".
func awaitPaths(l *lab.Lab, site, hub *lab.Node, want string) {
	describe := func(p status.Peer) string {
		var paths []string
		for _, path := range *cmp.Or(p.Paths, &[]status.Path{}) {
			if path.State != status.PathSuspect && path.Carrier == status.UDP {
				paths = append(paths, fmt.Sprint(path.Name(), " ", path.State))
			}
		}
		return strings.Join(paths, ", ")
	}
	l.Wait("the paths are "+want, func() bool { return describe(site.Peer(hub)) == want && describe(hub.Peer(site)) == want })
}

func TestALinkHasAPathOverEachUplinkWhateverTheRoutesSay(t *testing.T) {
	for name, siteDials := range map[string]bool{"the site dials": true, "the site is dialled": false} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t)
			const usual = "first lead, second standby"
			o, site, hub := startOffice(l, siteDials, "backup = true")
			awaitPaths(l, site, hub, usual)
			ping, linksHeld := steadyPinger(site, hub), watchLinks(t, site, hub)
			o.Wires[0].Drop(lab.Everything)
			awaitPaths(l, site, hub, "second lead")
			t.Log("the outage:", outage(t, ping))
			o.Wires[0].Heal()
			awaitPaths(l, site, hub, usual)

			site.Run("ip", "link", "set", o.Port(0).Name, "down")
			site.AwaitWarning("uplink first is not in use")
			awaitPaths(l, site, hub, "second lead")
			site.Run("ip", "link", "set", o.Port(0).Name, "up")
			site.Run("ip", "address", "flush", "dev", o.Port(0).Name)
			site.AddAddress(o.Port(0).Name, netip.PrefixFrom(o.Port(0).IPv4.Next().Next(), o.Wires[0].IPv4.Bits()))
			o.AddDefaultRoute(0)
			awaitPaths(l, site, hub, usual)
			site.SendTCP(hub, hub.IPv4, 1e6)
			linksHeld()
			if said := site.Plait("peers"); !strings.Contains(said, "by first") || !strings.Contains(said, "standby") {
				t.Errorf("plait peers says\n%s", said)
			}
		})
	}
}

func TestTheRulesOfUplinksGoWithTheNode(t *testing.T) {
	l := newLab(t)
	_, site, hub := startOffice(l, true)
	awaitPaths(l, site, hub, "first lead, second ready")
	ours := func() bool {
		return strings.Contains(site.Run("ip", "rule")+site.Run("ip", "route", "show", "table", "all"), "7524")
	}
	if changes := site.Try("timeout", "1.5", "ip", "monitor", "route", "rule").Stdout; strings.Contains(changes, "7524") || len(site.Status().Warnings) > 0 {
		t.Errorf("at rest it warns %q, and changes\n%s", site.Status().Warnings, changes)
	}
	if site.Stop(); ours() {
		t.Error("a clean stop has left rules or routes")
	}
	l.Start(site)
	l.Wait("the rules are back", ours)
	site.Kill()
	site.Configure()
	l.Start(site)
	l.Wait("a start after a kill has removed them", func() bool { return !ours() })
}

func TestSpreadAndDuplicateUseBothUplinks(t *testing.T) {
	l := newLab(t)
	o, site, hub := startOffice(l, true)
	awaitPaths(l, site, hub, "first lead, second ready")
	const blocks = "traffic \"pings\" {\nprotocol = \"icmp\"\npaths = \"duplicate\"\n}\ntraffic \"rest\" { paths = \"spread\" }"
	site.Configure(o.Uplinks(), blocks)
	hub.Configure(blocks)
	site.Reload()
	hub.Reload()
	l.Wait("transfers have taken each uplink", func() bool {
		site.SendTCP(hub, hub.IPv4, 1e6)
		return !slices.ContainsFunc(*site.Peer(hub).Paths, func(p status.Path) bool { return p.TxBytes < 1e6 })
	})
	if said := site.Plait("trace", hub.Name); !strings.Contains(said, "over first, for ordinary traffic, pings, rest:") || !strings.Contains(said, "over second, for pings, rest:") {
		t.Errorf("plait trace says\n%s", said)
	}
	ping := steadyPinger(site, hub)
	o.Wires[0].Drop(lab.Everything)
	awaitPaths(l, site, hub, "second lead")
	expectNoLoss(t, ping)
}

// The site's first uplink is also the LAN that it routes to, and the hub is on both its wires.
func TestAnUplinksAddressStillAnswersThroughTheTunnel(t *testing.T) {
	l := newLab(t)
	siteHost, hubHost, printer := l.Host("site"), l.Host("hub"), l.Host("printer")
	first, second, far := l.Wire(siteHost, hubHost), l.Wire(siteHost, hubHost), l.Wire(hubHost, printer)
	site, hub := routerOf(l, siteHost, first), routerOf(l, hubHost, far)
	site.Forward()
	site.Gateway(first.Port(hub))
	site.Configure(fmt.Sprintf("uplink \"first\" { interface = %q }\nuplink \"second\" {\ninterface = %q\ngateway = %q\n}",
		first.Port(site).Name, second.Port(site).Name, second.Port(hub).IPv4))
	site.DialAt(hub.Name, first.Port(hub).Endpoint())
	startPromptly(l, site, hub)
	awaitPaths(l, site, hub, "first lead, second ready")
	awaitKernelRoute(l, site, true, far.Port(printer).IPv4)
	routeFrom := func(source *lab.Port, to netip.Addr) string {
		return site.Run("ip", "route", "get", to.String(), "from", source.IPv4.String())
	}
	if route := routeFrom(first.Port(site), far.Port(printer).IPv4); !strings.Contains(route, "dev plait0") {
		t.Errorf("from the uplink's address, the hub's subnet is at %s", route)
	}
	if route := routeFrom(second.Port(site), first.Port(hub).IPv4); !strings.Contains(route, "dev "+second.Port(site).Name) {
		t.Errorf("the second path leaves by %s", route)
	}
}
