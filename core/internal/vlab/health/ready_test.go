package health

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/strategies"
	"github.com/plait-mesh/plait/transport/identity"
)

func TestMain(m *testing.M) { vlab.Main(m, strategies.BuiltIn()) }

// grace is how long a node may be without links before it says so.
const grace = 10 * time.Second

func ready(n *vlab.Node) bool { return len(n.Status().NotReady) == 0 }

func quiet(nodes ...*vlab.Node) func() bool {
	return func() bool {
		return !slices.ContainsFunc(nodes, func(n *vlab.Node) bool { return !ready(n) || len(n.Status().Warnings) > 0 })
	}
}

// unready reports whether the node gives a reason, and warns of it too.
func unready(n *vlab.Node, reason string) func() bool {
	return func() bool {
		s := n.Status()
		return slices.ContainsFunc(s.NotReady, func(line string) bool { return strings.Contains(line, reason) && slices.Contains(s.Warnings, line) })
	}
}

// revoke has these nodes hold a list that names another.
func revoke(l *vlab.Lab, name string, at ...*vlab.Node) {
	list, err := l.Authority.Revoke(time.Now(), name)
	l.Check(err, "revoke "+name)
	for _, n := range at {
		_, err = n.Core().LoadRevocations(list.PEM())
		l.Check(err, "load the list")
	}
}

func TestANodeThatWasRevokedWhileOfflineSaysSo(t *testing.T) {
	for name, wire := range map[string]netem.Conditions{"clean": {}, "poor": {Delay: 300 * time.Millisecond, Loss: 0.1}} {
		t.Run(name, func(t *testing.T) {
			vlab.Run(t, func(l *vlab.Lab) {
				laptop, hub := l.Node("laptop"), l.Node("hub")
				link := l.Link(laptop, hub)
				l.Start(laptop, hub)
				laptop.Reach(hub.IPv4)
				laptop.Stop()
				revoke(l, "laptop", hub)
				link.Set(wire)

				l.Start(laptop)
				told := unready(laptop, "this node is refused by hub: the certificate of laptop is revoked")
				l.Wait("the laptop tells why", func() bool {
					if ready(laptop) {
						l.Fatal("the laptop is ready")
					}
					return told()
				})
				l.Hold(90*time.Second, "the laptop is not ready, and the hub is", func() bool { return !ready(laptop) && ready(hub) })
				if s := laptop.Status(); !told() || len(s.Warnings) != 1 || len(s.Faults) > 0 || hub.Warning("none of the members") != "" {
					l.Errorf("the laptop is %+v, and the hub warns %q", s, hub.Status().Warnings)
				}
			})
		})
	}
}

func TestANodeThatOnlyAcceptsHearsWhyItsDiallersRefuseIt(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		hub := l.Node("hub")
		var spokes []*vlab.Node
		for i := range 5 {
			spokes = append(spokes, l.Node(fmt.Sprint("s", i)))
			l.Link(spokes[i], hub)
		}
		l.Start(spokes...)
		revoke(l, "hub", spokes...)
		l.Start(hub)
		told := unready(hub, "refused by s0, s1, s2 and 2 more: the certificate of hub is revoked")
		l.AtMost("the time to tell", l.Wait("the hub tells why", told), grace+time.Second)
		l.Hold(15*time.Second, "it goes on telling, once", func() bool { return told() && len(hub.Status().Warnings) == 1 })
		l.Wait("a spoke tells why", unready(spokes[0], "the certificate of hub is revoked"))
		if lines := hub.Logged("refused by a member"); lines != len(spokes) {
			l.Errorf("the hub has logged %d refusals", lines)
		}
		for _, spoke := range spokes {
			spoke.Stop()
		}
		l.WaitFor(time.Minute, "the refusals lapse", quiet(hub))
	})
}

func TestOneRefusingPeerAmongGoodOnesIsOnlyAWarning(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		a, good, strict := l.Node("a"), l.Node("good"), l.Node("strict")
		l.Link(a, good)
		l.Link(a, strict)
		l.Start(good, strict)
		revoke(l, "a", strict)
		l.Start(a)
		a.AwaitWarning("refused by strict: the certificate of a is revoked")
		a.Reach(good.IPv4)
		good.Restart()
		l.Hold(2*grace, "a is ready, and warns", func() bool { return ready(a) && a.Warning("refused by strict") != "" })
		a.Forget("strict")
		if a.Reload(); !quiet(a)() {
			l.Errorf("without the peer, a warns %q", a.Status().Warnings)
		}
	})
}

func TestReadinessChangesOnceAtStartAndNotForARedial(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		a, b := l.Node("a"), l.Node("b")
		wire := l.Link(a, b)
		l.Start(a)
		l.Hold(3*time.Second, "a waits, and does not warn", func() bool { return !ready(a) && len(a.Status().Warnings) == 0 })
		l.Start(b)
		l.Wait("a is ready", quiet(a))
		for _, fault := range []func(){b.Stop, b.Kill, b.PowerOff} {
			fault()
			l.Hold(3*time.Second, "a is ready while b is away", quiet(a))
			l.Start(b)
			l.Hold(grace+time.Second, "both are ready", quiet(a, b))
		}
		// b still holds the old link, and for a while takes a for a clone.
		wire.BlockUDP()
		time.Sleep(grace)
		a.PowerOff()
		wire.Port(a).Roam()
		l.Start(a)
		l.Wait("a is back", func() bool {
			if warning := a.Warning("refused"); warning != "" {
				l.Fatal(warning)
			}
			return ready(a)
		})
	})
}

func TestANodeThatLosesItsLinksSaysWhy(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		spoke, hub := l.Node("spoke"), l.Node("hub")
		wire := l.Link(spoke, hub)
		l.Start(hub)
		l.Hold(2*grace, "a hub that knows nobody is content", quiet(hub))
		l.Start(spoke)
		spoke.Reach(hub.IPv4)

		wire.Set(netem.Conditions{Loss: 1})
		l.AtMost("the time to tell", l.Wait("the spoke tells", unready(spoke, "no link to any of its peers: hub (")), grace+3*time.Second)
		hub.AwaitWarning("none of the members that it has known dials it")
		hub.Restart()
		hub.AwaitWarning("none of the members that it has known dials it")
		if !ready(hub) {
			l.Errorf("the hub is not ready: %q", hub.Status().NotReady)
		}
		wire.Set(netem.Conditions{})
		l.Wait("both are content", quiet(spoke, hub))
	})
}

func TestACloneIsToldWhyItHasNoLink(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		twin, hub := l.Node("twin"), l.Node("hub")
		clone := l.Clone(twin, "clone")
		l.Link(twin, hub)
		l.Link(clone, hub)
		l.Start(twin, hub)
		twin.Reach(hub.IPv4)
		l.Start(clone)
		l.Wait("the clone tells why", unready(clone, "refused by hub: a machine with the certificate of twin is linked already"))
		twin.Stop()
		l.Wait("the clone is content", quiet(clone))
	})
}

func TestANodeWhoseOwnCertificateHasExpiredIsNotReady(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		hub := l.Enrol(identity.Request{Name: "hub", Valid: time.Minute})
		l.Start(hub)
		if s := hub.Status(); !ready(hub) || s.CertificateDue.After(time.Now()) {
			l.Errorf("before its expiry the hub is %+v", s)
		}
		time.Sleep(61 * time.Second)
		l.Wait("the hub tells why", unready(hub, "the certificate of hub expired"))
	})
}

func TestNeitherAStrangerNorAMisdialMakesAHubUnready(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		ca, err := identity.NewAuthority([]netip.Prefix{vlab.Overlay}, time.Now())
		l.Check(err, "make another CA")
		foreign, err := ca.Enroll(identity.Request{Name: "stranger"})
		l.Check(err, "enrol there")
		hub, stranger, muddled := l.Node("hub"), l.NodeWith("stranger", foreign), l.Node("muddled")
		l.Link(stranger, hub)
		l.Link(muddled, hub)
		muddled.Config.Peers = []config.Peer{{Name: "office", Address: muddled.Config.Peers[0].Address}}
		l.Start(hub, stranger, muddled)
		hub.AwaitWarning("from another network")
		hub.AwaitWarning("hub answered in place of office")
		l.Hold(2*grace, "the hub is ready", func() bool { return ready(hub) && hub.Warning("refused by") == "" })
		l.Wait("the stranger tells why", unready(stranger, "from another network"))
		l.Wait("the member tells why", unready(muddled, "hub answered in place of office"))
	})
}
