package enrolment

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/transport/identity"
)

const lifetime = time.Minute

func TestCertificatesRenewThemselvesWithNoLossButAGuestsNever(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		n := newNetwork(l)
		laptop := n.spoke(n.issue(identity.Request{Name: "laptop", Valid: lifetime, Renewal: identity.AutoRenew}))
		guest := n.spoke(n.issue(identity.Request{Name: "guest", Valid: lifetime, Renewal: identity.FixedTerm}))
		plain := n.spoke(n.issue(identity.Request{Name: "plain", Valid: lifetime}))
		laptop.Config.Shortcuts = false
		ping := gentle(laptop, n.start(laptop, guest, plain).seat)
		l.Hold(2*lifetime, "the laptop has over 40% of its lifetime left", func() bool {
			return time.Until(laptop.Status().CertificateExpiry) > lifetime*2/5 && laptop.Warning("expires") == ""
		})
		l.Log(ping.ExpectNoLoss())
		if got := n.stored(laptop).Certificate; got.Lifetime() != lifetime || time.Now().After(got.NotAfter) {
			l.Errorf("the laptop has stored one for %v, until %v", got.Lifetime(), got.NotAfter)
		}
		guest.AwaitWarning("expired")
		plain.AwaitWarning("expired")
	})
}

func TestANodeThatComesBackExpiredIsToldWhatToDo(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l)
		laptop := n.spoke(n.issue(identity.Request{Name: "laptop", Valid: lifetime, Renewal: identity.AutoRenew}))
		n.start(laptop)
		laptop.Stop()
		time.Sleep(2 * lifetime)
		l.Start(laptop)
		laptop.AwaitWarning(`"plait ca renew laptop --valid 1m0s" where the CA is`)
		l.Hold(time.Minute, "it stays out", func() bool { return laptop.Status().Members == 1 })
		n.renew(identity.Request{Name: "laptop"})
		l.AtMost("its return", l.WaitFor(lifetime, "it is back", func() bool { return laptop.Status().Members == 3 }), 40*time.Second)
	})
}

func TestANodeWarnsWhileItsRenewalIsOverdue(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l)
		laptop := n.spoke(n.issue(identity.Request{Name: "laptop", Valid: lifetime, Renewal: identity.AutoRenew}))
		n.start(laptop).seat.Stop()
		time.Sleep(lifetime * 3 / 4)
		laptop.AwaitWarning("no authority has renewed it")
		l.Start(n.seat)
		l.Wait("the warning is gone", func() bool { return laptop.Warning("expire") == "" })
	})
}

func TestARenewalThatTakesAGrantAwayEndsTheOlderCertificate(t *testing.T) {
	for name, conditions := range map[string]netem.Conditions{"clean": {}, "slow": {Delay: 150 * time.Millisecond}} {
		t.Run(name, func(t *testing.T) {
			vlab.EachStrategy(t, func(l *vlab.Lab) {
				n := newNetwork(l)
				laptop := n.spoke(n.issue(identity.Request{Name: "laptop", Groups: []string{"admin", "staff"}}))
				laptop.Config.Shortcuts = false
				n.internet.Set(conditions)
				ping := gentle(laptop, n.start(laptop).seat)

				n.renew(identity.Request{Name: "laptop", Groups: []string{"staff"}})
				n.renew(identity.Request{Name: "hub", Groups: []string{}})
				l.AtMost("the change", n.awaitAll(), 3*time.Second)
				time.Sleep(10 * time.Second)
				ping.ExpectNoLoss()
				if got := n.stored(laptop).Certificate.Groups; !slices.Equal(got, []string{"staff"}) {
					l.Errorf("the laptop has the groups %q", got)
				}

				laptop.Stop()
				n.seat.Stop()
				n.hub.Restart()
				kept := n.spoke(l.Clone(laptop, "kept"))
				l.Start(kept)
				l.Wait("the older certificate is refused", func() bool { return strings.Contains(kept.Peer(n.hub).Error, "replaced by one that grants less") })
			})
		})
	}
}

func TestChangesReachNodesThatWereOffline(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l)
		wider, narrower := n.spoke(n.issue(identity.Request{Name: "wider"})), n.spoke(n.issue(identity.Request{Name: "narrower", Groups: []string{"admin"}}))
		dialled, stolen := n.issue(identity.Request{Name: "dialled", Groups: []string{"admin"}}), n.spoke(n.issue(identity.Request{Name: "stolen"}))
		l.Link(n.hub, dialled)
		away := []*vlab.Node{wider, narrower, dialled}
		n.start(wider, narrower, dialled, stolen).awaitAll()
		for _, node := range away {
			node.Stop()
			n.renew(identity.Request{Name: node.Name, Groups: []string{"ops"}})
		}
		_, err := n.ca.Revoke([]string{"stolen"}, time.Now())
		l.Check(err, "revoke")
		time.Sleep(10 * time.Second)
		if got := n.laggards(); len(got) != 3 || got[0] != (cadir.Laggard{Name: "wider", Why: "is offline"}) {
			l.Errorf("the CA waits for %v", got)
		}
		l.Start(away...)
		l.AtMost("catching up", n.awaitAll(), 10*time.Second)
		for _, node := range away {
			if node.Reach(n.seat.IPv4); !slices.Equal(n.stored(node).Certificate.Groups, []string{"ops"}) || node.Logged("revocation list in force") == 0 {
				l.Errorf("%s lacks its groups or the list", node.Name)
			}
		}
	})
}

func TestTheAuthorityMendsItsOnlyLink(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l).start()
		n.seat.Stop()
		n.renew(identity.Request{Name: "hub", Groups: []string{}})
		n.internet.Cut()
		l.Start(n.seat)
		l.Wait("the list is in force", func() bool { return n.seat.Logged("revocation list in force") > 0 })
		n.internet.Heal()
		n.awaitAll()
		n.seat.Reach(n.hub.IPv4)
	})
}

func TestRekeyShutsTheThiefOutAndKeepsTheNameAndAddress(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l)
		thief := n.spoke(n.issue(identity.Request{Name: "laptop", Groups: []string{"admin"}, Renewal: identity.AutoRenew}))
		n.start(thief)
		token, _, err := n.ca.InviteAgain("laptop", n.terms(1))
		l.Check(err, "rekey")
		l.AtMost("cutting the thief off", l.Wait("the thief is alone", func() bool { return thief.Status().Members == 1 }), 2*time.Second)
		cert, err := n.machine("owner").join(l.Context(), token)
		l.Check(err, "join")
		owner := n.spoke(n.nodeIn("owner"))
		l.Start(owner)
		n.seat.Reach(thief.IPv4)
		if cert.Name != "laptop" || owner.IPv4 != thief.IPv4 || !slices.Equal(cert.Groups, []string{"admin"}) || cert.Renewal != identity.AutoRenew {
			l.Errorf("the owner got %+v", cert)
		}
		l.Hold(time.Minute, "the thief stays out", func() bool { return thief.Status().Members == 1 && owner.Status().Members == 3 })
	})
}

func TestANodeThatCannotStoreItsCertificateSaysSoAtBothEnds(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l).start()
		key := n.hub.Config.Identity.Key
		l.Check(os.Rename(key, key+".away"), "take the key away")
		n.renew(identity.Request{Name: "hub"})
		n.hub.AwaitWarning("cannot take what the CA has sent")
		n.seat.AwaitWarning("not taken by hub")
		l.Check(os.Rename(key+".away", key), "put it back")
		n.awaitAll()
		l.Wait("the warnings are gone", func() bool { return n.hub.Warning("CA has sent")+n.seat.Warning("CA has sent") == "" })
	})
}

func TestTheAuthorityBlockReloadsAndAMissingFolderStopsNoTraffic(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l)
		token, m := n.invite(identity.Request{Name: "laptop"}, 1), n.machine("laptop")
		n.seat.Config.Authority.Dir = n.path("nowhere")
		n.start().seat.AwaitWarning("cannot serve as the authority")
		n.refused(m, token, "the authority is offline")
		n.seat.Reload(func(c *config.Config) { c.Authority.Dir = "" })
		n.hub.Reload(func(c *config.Config) { c.Authority.Dir = n.path("ca") })
		_, err := m.join(l.Context(), token)
		l.Check(err, "join")
		if warning := n.seat.Warning("authority"); warning != "" {
			l.Error(warning)
		}
	})
}
