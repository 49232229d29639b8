package policy

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/transport/identity"
)

func TestOnePolicySwitchesTheStrategyAndLosesNothing(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c", "d", "e")
		for i := range 4 {
			l.Between(line[i], line[i+1]).Set(netem.Conditions{Delay: 10 * ms})
			line[i].Config.Shortcuts = false
		}
		a, e := start(l, line...)[0], line[4]
		a.Reach(e.IPv4)
		ping, linksHeld, strategies := a.Pinger(e.IPv4), l.WatchLinks(line...), vlab.Strategies()
		for i, old := range strategies {
			next := strategies[(i+1)%len(strategies)]
			apply(l, line[i], fmt.Sprintf("strategy %q {}", next))
			l.Wait("both ends route by "+next, func() bool { return a.RouteTo(e).Strategy == next && e.RouteTo(a).Strategy == next })
			l.Wait(old+" has stopped everywhere", func() bool {
				return !slices.ContainsFunc(line, func(n *vlab.Node) bool { return n.Strategy(old).Name != "" })
			})
		}
		l.Log(ping.ExpectNoLoss())
		linksHeld()
	})
}

func TestANodeTakesWhatItCanAndReportsTheRest(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := start(l, l.Line("a", "b", "c")...)
		a, b, c := line[0], line[1], line[2]
		const onlyA = "firewall {\n  allow { nodes = \"a\" }\n}\n"
		apply(l, a, `strategy "peis" {}`)
		for _, trial := range []struct{ text, failure, strategy string }{
			{`strategy "mine" {}`, `unknown strategy "mine"`, "peis"},
			{`strategy "peis" { later = true }`, `unknown setting "later"`, "peis"},
			{`strategy "tcup" { later = true }`, `unknown setting "later"`, "tcup"},
			{"strategy \"mine\" {}\nstrategy \"tree\" {}", `unknown strategy "mine"`, "tree"},
			{"later {}", `unknown block "later"`, "gossip"},
			{"firewall {\n  allow { later = true }\n}", `unknown setting "later" in allow`, "gossip"},
		} {
			apply(l, a, onlyA+trial.text)
			if got := expectState(l, a, c, status.PolicyFailed); !strings.Contains(got.Failure, trial.failure) || c.Warning(trial.failure) == "" {
				l.Errorf("got %+v, want %q", got, trial.failure)
			}
			l.Wait("a routes by "+trial.strategy, func() bool { return a.RouteTo(c).Strategy == trial.strategy })
			expectPing(l, a, c.IPv4, true)
			expectPing(l, b, c.IPv4, false)
			if changes := c.Reload().Changes; len(changes) > 0 {
				l.Errorf("a reload of the same config has changed %q", changes)
			}
		}
		apply(l, a, "")
		expectState(l, a, c, status.PolicyInForce)
		expectPing(l, b, c.IPv4, true)
	})
}

func TestANodesOwnConfigAddsToThePolicyOrDeclinesIt(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "apart", "own")
		a, apart, own := line[0], line[1], line[2]
		apart.Config.NoPolicy, own.Options.Version = true, "v7"
		own.Use("gossip", "tree")
		own.Config.Firewall = &config.Firewall{Allow: []config.Rule{{Nodes: []string{"apart"}}}}
		start(l, line...)
		apply(l, a, "strategy \"peis\" {}\nstrategy \"gossip\" {}\nfirewall {\n  allow { nodes = \"a\" }\n}\ntraffic \"all\" { paths = \"spread\" }")
		expectState(l, a, apart, status.PolicyDeclined)
		got := expectState(l, a, own, status.PolicyInForce)
		if fmt.Sprint(got.Overrides) != "[strategy firewall]" || got.Version != "v7" || own.Strategy("peis").Name != "" {
			l.Errorf("%+v runs %+v", got, own.Status().Strategies)
		}
		if carries := a.Trace(own).Paths[0].Carries; !slices.Contains(carries, "all") {
			l.Errorf("the path carries %v", carries)
		}
		expectPing(l, a, own.IPv4, true)
		expectPing(l, apart, own.IPv4, true)
		expectPing(l, own, a.IPv4, false)
		expectPing(l, own, apart.IPv4, true)

		apart.Reload(func(c *config.Config) { c.NoPolicy = false })
		expectPing(l, own, apart.IPv4, false)
		expectState(l, a, apart, status.PolicyInForce)
	})
}

func TestContractorsMayReachThePrinterAndNothingElse(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		printer, nas := l.Host("printer"), l.Host("nas")
		lan := l.LAN(printer, nas)
		guest := l.Enrol(identity.Request{Name: "guest", Groups: []string{"contractors"}})
		office, db := l.Enrol(identity.Request{Name: "office", Subnets: []netip.Prefix{lan.Prefix}}), l.Node("db")
		port := lan.Join(office)
		printer.Gateway(port)
		nas.Gateway(port)
		l.Link(guest, office)
		l.Link(db, office)
		start(l, guest, office, db)
		expectPing(l, guest, lan.Port(nas).Address(), true)

		const rule = "firewall {\n  allow {\n    groups = \"contractors\"\n    %s = %q\n  }\n}\n"
		apply(l, db, fmt.Sprintf(rule, "to_cidrs", lan.Port(printer).Address())+fmt.Sprintf(rule, "to_groups", "demo"))
		expectPing(l, guest, lan.Port(printer).Address(), true)
		expectPing(l, db, lan.Port(printer).Address(), false)
		for _, to := range []netip.Addr{lan.Port(nas).Address(), office.IPv4, db.IPv4} {
			expectPing(l, guest, to, false)
		}

		// A group stands for a node's own addresses, from the moment that it has that group.
		certificate, err := l.Authority.Renew(identity.Request{Name: "office", Groups: []string{"demo"}})
		l.Check(err, "renew")
		l.Check(os.WriteFile(office.Config.Identity.Cert, certificate.PEM(), 0o600), "save the certificate")
		office.Reload()
		expectPing(l, guest, office.IPv4, true)
		expectPing(l, guest, lan.Port(nas).Address(), false)

		db.Reload(func(c *config.Config) {
			c.Firewall = &config.Firewall{Allow: []config.Rule{{Groups: []string{"contractors", "staf"}, ToNodes: []string{"db"}}}}
		})
		if expectPing(l, guest, db.IPv4, true); db.Warning(`the group "staf"`) == "" || db.Warning("contractors") != "" {
			l.Errorf("db warns of %q", db.Status().Warnings)
		}
	})
}
