//go:build linux

package e2e

import (
	"encoding/json"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// awaitWhy waits until "plait why" gives a cause at a node, with some words.
func awaitWhy(t *testing.T, l *lab.Lab, n *lab.Node, target string, cause status.Cause, at, words string) {
	t.Helper()
	var last lab.Result
	defer func() { t.Log(last.Stdout) }()
	l.Wait("the cause for "+target+" is "+string(cause)+" at "+at, func() bool {
		var w status.Why
		last = n.TryPlait("why", target, "--json")
		l.Check(json.Unmarshal([]byte(last.Stdout), &w), "read the answer")
		return w.Cause == cause && w.At == at && w.OK == (last.Code == 0) && strings.Contains(w.Finding+"; "+w.Advice, words)
	})
}

func TestWhySeesWhatTheKernelsDo(t *testing.T) {
	l := newLab(t)
	lab.Need(t, "nft")
	laptop, host, printer := l.Node("laptop"), l.Host("db"), l.Host("printer")
	lan := l.Wire(host, printer)
	db, far := routerOf(l, host, lan), lan.Port(printer)
	l.Link(laptop, db)
	db.Sysctl("net.ipv4.ip_forward", "0")
	db.Configure("subnets { masquerade = true }")
	db.ListenTCP(netip.MustParseAddrPort("[::]:5432"))
	db.ListenUDP(netip.MustParseAddrPort("[::]:53"))
	l.Start(laptop, db)
	expect := func(target string, cause status.Cause, at, words string) {
		t.Helper()
		awaitWhy(t, l, laptop, target, cause, at, words)
	}
	for _, target := range []string{"db:5432", "[" + db.IPv6.String() + "]:5432", "db.plait:53/udp", far.IPv4.String(), far.IPv6.String()} {
		expect(target, "", "", "")
	}
	if said := laptop.Plait("why", "db:5432"); !regexp.MustCompile(`^db:5432 works\.\nThe path to db, by gossip: round trip [\d.]+ ms, loss 0%\n1 +db `).MatchString(said) {
		t.Errorf("it says:\n%s", said)
	}
	expect("db:54/udp", status.CauseClosed, "db", "udp port 54")
	laptop.ListenUDP(netip.MustParseAddrPort("[::]:53"))
	expect("laptop:53/udp", "", "", "nothing refused")
	expect(far.IPv4.Next().Next().String()+":53/udp", status.CauseUnreachable, "db", "see that the host is on")
	db.Run("ip", "route", "add", "unreachable", far.IPv4.Next().String())
	expect(far.IPv4.Next().String(), status.CauseUnreachable, "db", "reported unreachable")
	printer.Run("ip", "link", "set", far.Name, "down")
	laptop.AwaitWarning("db has withdrawn")
	expect(far.IPv4.String()+":53/udp", status.CauseRouter, "db", "has withdrawn")

	db.Nft("table inet own { chain in { type filter hook input priority 0; tcp dport 5432 reject with icmpx admin-prohibited; }; }")
	expect("db:5432", status.CauseFirewall, "db", "that machine's own firewall")
	laptop.Nft("table inet own { chain out { type filter hook output priority 0; udp dport 53 drop; }; }")
	expect("db:53/udp", status.CauseLocal, "laptop", "this machine's own firewall")
	laptop.Run("ip", "rule", "add", "to", db.IPv4.String(), "prohibit")
	expect("db", status.CauseLocal, "laptop", "ip route get")
}

func TestARevokedNodeIsCalledThatAtBothEnds(t *testing.T) {
	l := newLab(t)
	line := l.Line("guest", "hub", "db")
	guest, hub, db := line[0], line[1], line[2]
	guest.Configure(`interface { mode = "userspace" }`)
	l.Start(line...)
	awaitWhy(t, l, guest, "db:1", status.CauseClosed, "db", "")
	awaitWhy(t, l, guest, "db:1/udp", status.CauseClosed, "db", "")
	awaitWhy(t, l, db, "guest", "", "", "")
	guest.Stop()
	hub.Run(lab.Binary(t), "ca", "revoke", "guest")
	hub.Plait("revocations", "load", l.Path("ca", "revoked.crl"))
	awaitWhy(t, l, db, "guest:22", status.CauseRevoked, "guest", "guest is revoked")
	if said := db.Plait("members"); !regexp.MustCompile(`(?m)^guest +revoked, seen \d+s ago +10\.99\.0\.1/16`).MatchString(said) {
		t.Errorf("the members are:\n%s", said)
	}

	// Each command prints JSON, whether the member is gone or the node itself.
	for n, words := range map[*lab.Node]string{db: "guest is revoked", guest: "no node is running"} {
		for _, command := range []string{"why", "ping", "trace"} {
			if result := n.TryPlait(command, guest.IPv4.String(), "--json"); result.Code != 1 || !json.Valid([]byte(result.Stdout)) || !strings.Contains(result.Stdout, words) {
				t.Errorf("at %s, %s gives %v", n.Name, command, result)
			}
		}
	}
	l.Start(guest)
	awaitWhy(t, l, guest, "db:5432", status.CauseRevoked, "guest", "guest is revoked")
}
