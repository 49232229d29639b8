//go:build linux

package compat

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestAnAuthorityServesNodesBeyondOneOfTheFirstRelease(t *testing.T) {
	l, plait := newLab(t), lab.Binary(t)
	seat, old, hub := l.Node("seat"), l.Node("old"), l.Node("hub", "--group", "admin")
	l.Link(seat, old)
	l.Link(old, hub)
	mix(t, []*lab.Node{seat, old, hub}, "shortcuts = false")
	seat.Configure("shortcuts = false", fmt.Sprintf("authority { dir = %q }", l.CA()))
	l.Start(seat, old, hub)
	seat.Reach(hub.IPv4)
	ca := func(args ...string) lab.Result {
		return seat.Try(slices.Concat([]string{plait, "ca", "--dir", l.CA()}, args)...)
	}
	expect := func(result lab.Result, text string) {
		t.Helper()
		if said := result.Stdout + result.Stderr; !strings.Contains(said, text) {
			t.Fatalf("it said %q, and not %q", said, text)
		}
	}

	// The old node admits nobody, but carries the request, and runs on what is issued.
	laptop := l.Host("laptop")
	toOld, toHub := "old="+l.Wire(laptop, old).Port(old).IPv4.String(), "hub="+l.Wire(laptop, hub).Port(hub).IPv4.String()
	token := strings.TrimSpace(ca("invite", "laptop", "--peer", toOld).Stdout)
	expect(laptop.Try(plait, "join", token, "--out", l.Path("laptop")), "runs a release that admits nobody")
	expect(laptop.Try(plait, "join", token, "--out", l.Path("laptop"), "--peer", toHub), "Joined as laptop")
	joined := laptop.Spawn(oldPlait(t), "run", "-c", l.Path("laptop"))
	laptop.Reach(old.IPv4)
	joined.Stop()
	expect(ca("revoke", "laptop"), "as soon as the authority runs")

	// It passes on a list that ends a certificate, and does not take that for a revocation.
	expect(ca("renew", "hub", "--group", "", "--out", l.Path("unused")), "The authority hands it out")
	hub.AwaitLog("credentials updated by the CA")
	hub.AwaitLog("number=2")
	old.AwaitLog("number=2")
	old.Reach(hub.IPv4)

	// A move waits for it, until it is left to the operator.
	byHand := func(from, to string) {
		l.WriteFile(old.Path(to), l.ReadFile(from))
		old.Reload()
	}
	expect(ca("move", "start", "--timeout", "1s"), "Waiting for old, which runs a release that takes no update")
	expect(ca("move", "renew", "--timeout", "1ms"), "nothing was changed")
	byHand(l.Path("ca", "trusted.crt"), "ca.crt")
	expect(ca("move", "renew", "--skip", "old", "--out", l.Path("moved"), "--timeout", "1m"), "Next: plait ca move finish")
	byHand(l.Path("moved", "old", "node.crt"), "node.crt")
	expect(ca("move", "finish", "--skip", "old", "--timeout", "1m"), "Every node but old trusts only the new CA")
	byHand(l.Path("ca", "trusted.crt"), "ca.crt")
	seat.Reach(hub.IPv4)
	old.Reach(hub.IPv4)
}
