package scenarios

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/transport/identity"
)

// expectWhy asks a node, and fails the test unless the answer has a cause, a place, and some words.
func expectWhy(l *vlab.Lab, n *vlab.Node, target string, cause status.Cause, at, words string) status.Why {
	l.Helper()
	start := l.Now()
	w, err := n.Core().Why(l.Context(), target)
	l.Check(err, "ask why for "+target)
	if w.Cause != cause || w.At != at || w.OK != (cause == "") || w.OK != (w.Advice == "") || !strings.Contains(w.Finding+"; "+w.Advice, words) {
		l.Errorf("for %s, want %q at %q with %q, and got %+v", target, cause, at, words, w)
	}
	if took := l.Now() - start; took > 15*time.Second {
		l.Errorf("the answer for %s took %v", target, took)
	}
	return w
}

// lineToDB returns a laptop, two relays, and a db that listens on port 5432.
func lineToDB(l *vlab.Lab, requests ...identity.Request) (line []*vlab.Node) {
	for i, name := range []string{"laptop", "near", "far", "db"} {
		request := identity.Request{Name: name}
		for _, r := range requests {
			if r.Name == name {
				request = r
			}
		}
		if line = append(line, l.Enrol(request)); i > 0 {
			l.Link(line[i], line[i-1]).Set(netem.Conditions{Delay: 5 * ms})
		}
		line[i].Config.Shortcuts = false
	}
	server := line[3].Process(vnet.Tuning{})
	_, err := server.Listen("tcp4", ":5432", false)
	l.Check(err, "listen")
	l.Cleanup(server.Kill)
	return line
}

func TestWhyNamesTheCauseAndItsNodeUnderEveryStrategy(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := lineToDB(l)
		laptop, far, db := line[0], line[2], line[3]
		laptop.Config.Records = []config.Record{{Name: "sql", Node: "db"}}
		startLinked(l, line...)
		laptop.Reach(db.IPv4)
		for _, target := range []string{"db:5432", "DB.plait.:5432", db.IPv4.String() + ":5432/tcp", "x.sql.plait:5432", "db"} {
			if w := expectWhy(l, laptop, target, "", "", ""); len(w.Path) != 3 || w.Path[2].Name != "db" || w.RTTMs < 30 || w.RTTMs > 35 || w.Strategy != l.Strategy {
				l.Errorf("the path is %+v", w)
			}
		}
		expectWhy(l, laptop, "db:80", status.CauseClosed, "db", "nothing listens on tcp port 80")
		expectWhy(l, laptop, "dv:5432", status.CauseUnknown, "laptop", `no member is called "dv"`)
		expectWhy(l, laptop, "10.99.7.7", status.CauseUnknown, "laptop", "no member has the address")
		expectWhy(l, laptop, "203.0.113.80", status.CauseUnknown, "laptop", "exit block")

		// Behind a firewall, an open port and a closed one look alike.
		db.Config.Firewall = &config.Firewall{Allow: []config.Rule{{Protocol: config.ProtocolICMP}, {Nodes: []string{"far"}}}}
		db.Reload()
		open, closed := expectWhy(l, laptop, "db:5432", status.CauseFirewall, "db", `nodes = ["laptop"]`), expectWhy(l, laptop, "db:5433", status.CauseFirewall, "db", "")
		if strings.ReplaceAll(closed.Finding+closed.Advice, "5433", "5432") != open.Finding+open.Advice {
			l.Errorf("the firewall tells %+v from %+v", open, closed)
		}
		expectWhy(l, laptop, "db", "", "", "")
		expectWhy(l, far, "db:5432", "", "", "")

		far.Config.NoRelay = true
		far.Reload()
		time.Sleep(5 * time.Second)
		expectWhy(l, laptop, "db", status.CauseUnreachable, "far", "relay = false")
		far.Config.NoRelay = false
		far.Use(map[bool]string{false: "gossip", true: "tree"}[l.Strategy == "gossip"])
		far.Stop()
		far.Options.Strategies = slices.DeleteFunc(far.Options.Strategies, func(d routing.Definition) bool { return d.Name == l.Strategy })
		l.Start(far)
		time.Sleep(15 * time.Second)
		expectWhy(l, laptop, "db:5432", status.CauseStrategy, "far", "its neighbour near runs "+l.Strategy)
	})
}

func TestWhyFindsTheNodeThatIsDown(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := lineToDB(l)
		laptop, far, db := line[0], line[2], line[3]
		startLinked(l, line...)
		laptop.Reach(db.IPv4)
		time.Sleep(3 * time.Second)
		far.PowerOff()
		expectWhy(l, laptop, "db:5432", status.CauseUnreachable, "far", "")
		time.Sleep(time.Minute)
		expectWhy(l, laptop, "db:5432", status.CauseUnreachable, "far", "as far on the way has been out of reach")
		time.Sleep(6 * time.Minute)
		expectWhy(l, laptop, "far", status.CauseUnreachable, "far", "far left 7m")
		if _, err := laptop.Core().Ping(l.Context(), "db.plait"); err == nil || !strings.Contains(err.Error(), "db left") {
			l.Errorf("a ping says %v", err)
		}
		expectStates(l, laptop, "db left, far left, laptop self, near in_reach")
		if held := vlab.Drops("hold_timeout", laptop); held > 0 {
			l.Errorf("the questions count as %d drops", held)
		}
	})
}

func expectStates(l *vlab.Lab, n *vlab.Node, want string) {
	l.Helper()
	var states []string
	for _, m := range n.Core().Members() {
		states = append(states, m.Name+" "+string(m.State))
	}
	if got := strings.Join(states, ", "); got != want {
		l.Errorf("%s lists %s", n.Name, got)
	}
}

func TestWhyFindsTheCertificateThatHasExpired(t *testing.T) {
	for _, name := range []string{"laptop", "far", "db"} {
		t.Run(name, func(t *testing.T) {
			vlab.Run(t, func(l *vlab.Lab) {
				line := lineToDB(l, identity.Request{Name: name, Valid: time.Minute})
				startLinked(l, line...)
				line[0].Reach(line[3].IPv4)
				time.Sleep(70 * time.Second)
				expectWhy(l, line[0], "db:5432", status.CauseExpired, name, "plait ca renew "+name)
			})
		})
	}
	t.Run("before it was ever seen", func(t *testing.T) {
		vlab.Run(t, func(l *vlab.Lab) {
			line := lineToDB(l, identity.Request{Name: "db", Valid: time.Second})
			time.Sleep(5 * time.Second)
			l.Start(line...)
			line[0].Reach(line[2].IPv4)
			expectWhy(l, line[0], "db:5432", status.CauseExpired, "db", "expired on")
			expectStates(l, line[0], "db expired, far in_reach, laptop self, near in_reach")
		})
	})
}

func TestWhyFollowsAHostBehindARouterOrAnExit(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		printer, web := l.Host("printer"), netip.MustParseAddr("203.0.113.80")
		lan := l.LAN(printer)
		line := lineToDB(l, identity.Request{Name: "db", Subnets: []netip.Prefix{lan.Prefix}, Exit: new(true)})
		laptop, db, host := line[0], line[3], lan.Port(printer).Address().String()
		port := lan.Join(db)
		db.AddLoopback(web)
		laptop.RouteToDevice(netip.PrefixFrom(web, 32))
		laptop.Config.Exit = &config.Exit{Via: []string{"db"}}
		startLinked(l, line...)
		laptop.Reach(db.IPv4)

		expectWhy(l, laptop, host, status.CauseRouter, "db", "subnets.masquerade")
		printer.Gateway(port)
		expectWhy(l, laptop, host, "", "", "")
		expectWhy(l, laptop, host+":631", status.CauseClosed, "db", "on that host")
		expectWhy(l, laptop, web.String()+":5432", "", "", "")
		expectWhy(l, laptop, "192.168.200.1:80", status.CauseRouter, "db", "keeps private addresses")
		if trace, err := laptop.Core().Trace(l.Context(), host); err != nil || trace.Destination != "db" || !trace.Reached {
			l.Errorf("a trace to the printer gives %+v, %v", trace, err)
		}

		laptop.Config.Subnets.Accept = false
		laptop.Reload()
		time.Sleep(time.Second)
		expectWhy(l, laptop, host, status.CauseLocal, "laptop", "declines")
		laptop.Config.Subnets.Accept = true
		laptop.Reload()
		db.Stop()
		time.Sleep(time.Second)
		expectWhy(l, laptop, host, status.CauseRouter, "db", "db is the router of")
		expectWhy(l, laptop, web.String(), status.CauseRouter, "db", "db is the exit")
	})
}

func TestWhyShowsALossyPathThatWorks(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := lineToDB(l)
		laptop, db := line[0], line[3]
		startLinked(l, line...)
		laptop.Reach(db.IPv4)
		l.Between(line[1], line[2]).Set(netem.Conditions{Delay: 5 * ms, Loss: 0.1})
		ping := laptop.Pinger(db.IPv4)
		time.Sleep(30 * time.Second)
		for range 8 {
			if w := expectWhy(l, laptop, "db:5432", "", "", ""); w.Loss < 0.04 || w.Loss > 0.2 || len(w.Path) != 3 || w.Path[0].Loss != 0 {
				l.Fatalf("the path is %+v", w)
			}
		}
		ping.Finish()
	})
}

func TestWhyShowsTheLossOfAShortcut(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		h := l.Homes(vnet.Cone)
		h.Internet.Set(netem.Conditions{Delay: 100 * ms, Loss: 0.1})
		h.DirectPath().Set(netem.Conditions{Delay: 2 * ms, Loss: 0.1})
		h.Start()
		h.A.Reach(h.B.IPv4)
		ping := h.A.Pinger(h.B.IPv4)
		time.Sleep(20 * time.Second)
		l.Wait("both ends take a shortcut", h.Direct)
		if w := expectWhy(l, h.A, h.B.Name, "", "", ""); !w.Shortcut || w.Loss < 0.03 || w.Loss > 0.2 {
			l.Errorf("the path is %+v", w)
		}
		ping.Finish()
	})
}

func TestWhyBlamesANameOnlyIfTheExitCouldBeAsked(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := lineToDB(l, identity.Request{Name: "db", Exit: new(true)})
		laptop, db := line[0], line[3]
		laptop.Config.Exit = &config.Exit{Via: []string{"db"}}
		startLinked(l, line...)
		laptop.Reach(db.IPv4)
		expectWhy(l, laptop, "web.test:80", status.CauseUnknown, "laptop", "the exit db finds no address")
		db.Config.Firewall = &config.Firewall{Allow: []config.Rule{{Protocol: config.ProtocolICMP}}}
		db.Reload()
		expectWhy(l, laptop, "web.test:80", status.CauseFirewall, "db", "to_internet = true")
		db.PowerOff()
		expectWhy(l, laptop, "web.test:80", status.CauseUnreachable, "db", "")
	})
}
