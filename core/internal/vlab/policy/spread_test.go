package policy

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/transport/identity"
)

func TestAPolicyIsInForceOnAHundredNodesWithinFiveSeconds(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		nodes := []*vlab.Node{l.Node("n0")}
		for i := 1; i < 100; i++ {
			nodes = append(nodes, l.Node(fmt.Sprint("n", i)))
			l.Link(nodes[i], nodes[(i-1)/2]).Set(netem.Conditions{Delay: 25 * ms})
		}
		seat := start(l, nodes...)[99]
		l.Wait("all have met", func() bool { return seat.Status().Members == 100 })
		took := apply(l, seat, closed+strings.Repeat("# as long as a policy gets\n", 1200))
		l.Logf("all had answered after %v", took)
		l.AtMost("the spread and its answers", took, 5*s)
		for _, n := range nodes {
			expectState(l, seat, n, status.PolicyInForce)
		}
		expectPing(l, seat, nodes[62].IPv4, false)
	})
}

func TestAnOfflineNodeTakesThePolicyOnItsReturnOverAPoorLink(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := start(l, l.Line("a", "b", "c")...)
		a, b, c := line[0], line[1], line[2]
		apply(l, a, "")
		c.PowerOff()
		time.Sleep(6 * time.Minute) // so that only the archive knows of it
		apply(l, a, closed)
		expectState(l, a, c, status.PolicyOffline)
		l.Between(b, c).Set(netem.Conditions{Delay: 100 * ms, Loss: 0.1})
		l.Start(c)
		l.WaitFor(2*time.Minute, "c is back", func() bool { return a.Status().Members == 3 })
		awaitAnswers(l, a)
		expectState(l, a, c, status.PolicyInForce)
	})
}

// expectNothingGetsIn starts a node under a ping, which only its policy forbids.
func expectNothingGetsIn(l *vlab.Lab, from, n *vlab.Node, meanwhile func()) {
	l.Helper()
	ping := from.PingerWith(n.IPv4, vlab.PingOptions{Every: 50 * ms})
	l.Start(n)
	meanwhile()
	l.Wait("the firewall has dropped pings", func() bool { return vlab.Drops("firewall", n) > 10 })
	if ping.StopNow(); n.Status().Traffic.Received.Packets > 0 {
		l.Errorf("%s has taken %+v", n.Name, n.Status().Traffic.Received)
	}
}

func TestAStoredPolicyHoldsFromTheFirstPacketAfterARestart(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := start(l, l.Line("a", "b")...)
		a, b := line[0], line[1]
		apply(l, b, closed+`strategy "peis" {}`)
		a.Stop()
		b.Kill()
		// Then only b can know of it.
		l.Check(os.Remove(filepath.Join(a.Config.StateDir, "policy.json")), "delete a's policy")
		a.Config.NoPolicy = true
		a.Use("peis")
		l.Start(a)
		expectNothingGetsIn(l, a, b, func() {
			if running := b.Status().Strategies; len(running) != 1 || running[0].Name != "peis" {
				l.Errorf("it starts with %+v", running)
			}
		})
	})
}

func TestANewcomerAcceptsNoPacketBeforeThePolicy(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		a, newcomer := start(l, l.Node("a"))[0], l.Node("newcomer")
		// On this link the records and a session come long before so large a policy.
		l.Link(newcomer, a).Set(netem.Conditions{Delay: 20 * ms, Rate: 200 * netem.Kbps})
		apply(l, a, closed+strings.Repeat("# as long as a policy gets\n", 1200))
		expectNothingGetsIn(l, a, newcomer, func() { newcomer.AwaitWarning("has a policy that has not arrived") })
		if expectPing(l, newcomer, a.IPv4, false); newcomer.Warning("policy") != "" {
			l.Error(newcomer.Warning("policy"))
		}
	})
}

func TestAPolicyCannotBeForgedOrReplacedByAnOlderOne(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "stale")
		a, b, stale := line[0], line[1], line[2]
		start(l, line...)
		apply(l, a, "")
		stale.Stop()
		apply(l, a, closed)
		later := sign(l, l.Authority, 3, "# open\n")
		for want, signed := range map[string][]byte{
			"the node has the later policy 2": sign(l, l.Authority, 1, "# another"),
			"from another network":            sign(l, newAuthority(l, identity.Register{}), 9, ""),
			"its text is not the one":         append(bytes.Clone(later), '#'),
			"did not sign it":                 bytes.Replace(later, []byte("number 3"), []byte("number 4"), 1),
			"not a signed policy":             []byte(closed),
		} {
			if _, err := b.Core().LoadPolicy(signed); err == nil || !strings.Contains(err.Error(), want) {
				l.Errorf("got %v, want %q", err, want)
			}
		}
		start(l, stale) // which offers policy 1
		for _, n := range line {
			if got := n.Core().Policy(); got.Number != 2 || got.Text != closed {
				l.Errorf("%s has %+v", n.Name, got)
			}
		}
		expectPing(l, a, b.IPv4, false)
	})
}

func TestTwoPoliciesWithOneNumberEndAsOne(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "b")
		for _, n := range line {
			l.Start(n)
			_, err := n.Core().LoadPolicy(sign(l, l.Authority, 1, "# "+n.Name))
			l.Check(err, "apply a policy")
		}
		l.Wait("they agree", func() bool { return line[0].Core().Policy().Text == line[1].Core().Policy().Text })
	})
}

func TestThePolicyOfADroppedCAHoldsUntilTheNewOneSignsAny(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "b")
		a, b := start(l, line...)[0], line[1]
		_, err := a.Core().LoadPolicy(sign(l, l.Authority, 1<<64-1, closed))
		l.Check(err, "use the numbers up")
		awaitAnswers(l, a)
		next := newAuthority(l, l.Authority.Register())
		for _, n := range line {
			n.Stop()
			certificate, err := next.Renew(identity.Request{Name: n.Name})
			l.Check(err, "renew")
			l.Check(os.WriteFile(n.Config.Identity.Cert, certificate.PEM(), 0o600), "save the certificate")
			l.Check(os.WriteFile(n.Config.Identity.CA, next.Trust().PEM(), 0o600), "save the CA")
		}
		start(l, line...)
		expectPing(l, a, b.IPv4, false)
		b.AwaitWarning("no longer trusted")
		_, err = a.Core().LoadPolicy(sign(l, next, 1, ""))
		l.Check(err, "apply the new CA's")
		awaitAnswers(l, a)
		expectPing(l, a, b.IPv4, true)
	})
}

func TestAPolicyThatCannotBeStoredIsInForceAndReported(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := start(l, l.Line("a", "b")...)
		a, b := line[0], line[1]
		path := filepath.Join(b.Config.StateDir, "policy.json")
		l.Check(os.MkdirAll(filepath.Join(path, "in the way"), 0o700), "block the file")
		apply(l, a, closed)
		time.Sleep(s)
		if got := expectState(l, a, b, status.PolicyFailed); !strings.Contains(got.Failure, "will not survive a restart") {
			l.Error(got)
		}
		expectPing(l, a, b.IPv4, false)
		l.Check(os.RemoveAll(path), "clear the way")
		time.Sleep(3 * s)
		expectState(l, a, b, status.PolicyInForce)
	})
}

func TestOnlyAWholeFileOfThePolicyLetsANodeStart(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		a := start(l, l.Node("a"))[0]
		apply(l, a, closed)
		a.Stop()
		path := filepath.Join(a.Config.StateDir, "policy.json")
		sound, err := os.ReadFile(path)
		l.Check(err, "read the policy")
		for i := range sound {
			damaged := bytes.Clone(sound)
			damaged[i] ^= 1 << (i % 7)
			l.Check(os.WriteFile(path, damaged, 0o600), "damage it")
			if p, err := core.StoredPolicy(a.Config, a.Credentials.Trust); err == nil && (p == nil || string(p.Text) != closed) {
				l.Errorf("this reads as %v:\n%s", p, damaged)
			}
		}
		l.Check(os.WriteFile(path, sound[:len(sound)/2], 0o600), "cut it short")
		if _, err := core.Start(l.Context(), a.Config, a.Options); err == nil || !strings.Contains(err.Error(), "policy.json: it is damaged") {
			l.Fatalf("the start gave %v", err)
		}

		// A kill leaves the last whole file, and part of the next under another name.
		leftover := filepath.Join(a.Config.StateDir, ".policy.json.tmp1")
		l.Check(os.Rename(path, leftover), "leave a part")
		l.Check(os.WriteFile(path, sound, 0o600), "restore it")
		l.Start(a)
		apply(l, a, "")
		if left, _ := filepath.Glob(filepath.Join(a.Config.StateDir, ".policy*")); a.Core().Policy().Number != 2 || slices.Contains(left, leftover) {
			l.Errorf("%+v, with %v", a.Core().Policy(), left)
		}
	})
}
