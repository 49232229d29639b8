//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// fragmented may overtake whole datagrams, as the kernel hashes it to a queue without its ports.
var fragmented = strings.Repeat("long", 1000)

func awaitListeners(l *lab.Lab, at *lab.Node, group netip.Addr, names ...string) time.Duration {
	return l.Wait(fmt.Sprintf("%s knows that %q listen to %s", at.Name, names, group), func() bool {
		for _, g := range at.Status().Multicast {
			if g.Address == group.String() {
				return slices.Equal(g.Listeners, names)
			}
		}
		return len(names) == 0
	})
}

// expectHeard sends some texts. They must be the next that the listener gets, and come from source.
func expectHeard(t *testing.T, sender, listener *lab.GroupSocket, source netip.Addr, texts ...string) (from netip.AddrPort) {
	t.Helper()
	for _, text := range texts {
		if err := sender.Say(text); err != nil {
			t.Fatal(err)
		}
	}
	for _, want := range texts {
		var got string
		if got, from = listener.Hear(lab.Patience); got != want || source.IsValid() && from.Addr() != source {
			t.Fatalf("%v got %.20q from %v, want %.20q from %v", listener.LocalAddr(), got, from, want, source)
		}
	}
	return from
}

func TestTheRecipeFindsAvahiTwoRelaysAway(t *testing.T) {
	l := newLab(t)
	configs, scripts := docBlocks(t, l, "docs/multicast.md", "hcl"), docBlocks(t, l, "docs/multicast.md", "sh")
	prepare, offer, find := strings.TrimSpace(strings.ReplaceAll(scripts[0], "sudo ", "")), scripts[1], scripts[2]

	line := l.Line("laptop", "relay1", "relay2", "office")
	laptop, office, television := line[0], line[3], l.Host("television")
	l.Wire(laptop, television)
	configure([]*lab.Node{laptop, office}, configs...)
	l.Start(line...)
	television.InstallAvahi()
	television.StartAvahi()
	var avahi *lab.Process
	for _, n := range []*lab.Node{laptop, office} {
		n.InstallAvahi()
		for command := range strings.SplitSeq(prepare, "\n") {
			if command == "systemctl restart avahi-daemon" {
				avahi = n.StartAvahi()
			} else {
				n.Run("sh", "-c", command)
			}
		}
	}
	office.Spawn("sh", "-c", "exec "+strings.TrimRight(offer, "&\n")).AwaitLog("Established")

	found := ""
	l.Wait("the printer is found over IPv4 and IPv6", func() bool {
		found = laptop.Run("sh", "-ec", find)
		return len(regexp.MustCompile(`(?m)^= +plait0 IPv[46] Office printer`).FindAllString(found, -1)) == 2
	})
	t.Log(found)
	for _, want := range []string{"address = [" + office.IPv6.String() + "]", "port = [631]", "office.local\t" + office.IPv4.String()} {
		if !strings.Contains(found, want) {
			t.Errorf("the commands did not say %q", want)
		}
	}
	if said := laptop.Plait("status"); !strings.Contains(said, "multicast    224.0.0.251 to laptop, office\n") {
		t.Errorf("the status is:\n%s", said)
	}
	laptop.Run("sh", "-c", "avahi-resolve -4 --name television.local | grep 172")
	if said := television.Run("avahi-browse", "--terminate", "_ipp._tcp"); said != "" {
		t.Errorf("the LAN sees the mesh's service:\n%s", said)
	}

	office.Kill()
	l.Start(office)
	l.Wait("Avahi has joined again", func() bool {
		return strings.Count(avahi.Log(), "Joining mDNS multicast group on interface plait0.IPv4") == 2
	})
	office.Spawn("avahi-publish", "--service", "Later", "_http._tcp", "80")
	laptop.Spawn("avahi-browse", "--parsable", "_http._tcp").AwaitLog("+;plait0;IPv4;Later")
}

func TestGroupsCrossAnOldRelayAndLeaveTheLANItsOwn(t *testing.T) {
	l := newLab(t)
	a, neighbour := l.Node("a"), l.Host("neighbour")
	lan := l.Wire(a, neighbour)
	a.Gateway(lan.Port(neighbour))
	old, b := l.Node("old"), l.Node("b", "--exit") // whose filter must let the kernel's reports out
	l.Link(a, old)
	l.Link(b, old)
	old.Program = lab.Release(t, "cmd/plait")
	before := hostRoutes(a)
	const block = `multicast { groups = ["224.0.0.251", "ff02::fb", "239.0.0.0/8", "ff05::/16"] }`
	a.Configure(block, "firewall {}")
	b.Configure(block)
	startPromptly(l, a, old, b)
	a.Reach(b.IPv4)

	// The receiver merges such a run for its kernel.
	var texts []string
	for i := range 20 {
		texts = append(texts, fmt.Sprintf("%1000d", i))
	}
	routed := []netip.AddrPort{netip.MustParseAddrPort("239.1.2.3:5000"), netip.MustParseAddrPort("[ff05::123]:5001")}
	for i, text := range []string{routed[0].String(), routed[1].String(), "224.0.0.251:5002", "[ff02::fb]:5003", "239.255.255.250:5004"} {
		group, source := netip.MustParseAddrPort(text), a.IPv4
		if group.Addr().Is6() {
			source = a.IPv6
		}
		intoMesh, ontoLAN := "", lan.Port(a).Name
		if i >= len(routed) {
			intoMesh, ontoLAN = "plait0", ""
		}
		listener, local := b.Listen(group, intoMesh), neighbour.Listen(group, lan.Port(neighbour).Name)
		t.Logf("a knew of a listener to %v after %v", group, awaitListeners(l, a, group.Addr(), "b"))
		sender := a.Sender(group, intoMesh)
		expectHeard(t, sender, listener, source, texts...)
		expectHeard(t, sender, listener, source, fragmented)
		expectHeard(t, a.Sender(group, ontoLAN), local, netip.Addr{}, "for the LAN")
		asker := expectHeard(t, sender, listener, source, "a question")

		_, err := listener.WriteToUDPAddrPort([]byte("an answer"), asker)
		l.Check(err, "answer")
		if got, _ := sender.Hear(lab.Patience); got != "an answer" {
			t.Errorf("the firewall kept out the answer to %v", group)
		}
		l.Check(listener.Close(), "leave")
		if took := awaitListeners(l, a, group.Addr()); took > 4*time.Second {
			t.Errorf("leaving %v took %v, so the kernel's report was missed", group, took)
		}
	}
	if got := old.Status().Traffic.Received.Packets; got > 0 {
		t.Errorf("the old node got %d packets", got)
	}

	a.Kill()
	for _, group := range routed {
		if err := a.Sender(group, "").Say("a secret"); !errors.Is(err, syscall.EHOSTUNREACH) {
			t.Errorf("after a kill, sending to %v gave %v", group, err)
		}
	}
	a.Configure()
	l.Start(a)
	without := hostRoutes(a)
	a.Configure(block)
	a.Reload()
	l.Wait("the groups are routed", func() bool {
		return a.InterfaceTo(routed[0].Addr()) == "plait0" && a.InterfaceTo(routed[1].Addr()) == "plait0"
	})
	a.Stop()
	if after := hostRoutes(a); after != before || without != before {
		t.Errorf("before, the routes were\n%s\nafter a kill and a start with no block\n%s\nand after a stop\n%s", before, without, after)
	}
}

// hostRoutes lists the routes to groups, but for those that every interface has.
func hostRoutes(n *lab.Node) string {
	return n.Run("sh", "-c", "ip route show table all | grep -v 'proto kernel' | grep -E '(^| )(239|224|ff0)' || true")
}

func TestAnInterfaceMadeBeforehandKeepsItsListenersAndLosesItsLinkLocalSource(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "b")
	a, b := line[0], line[1]
	a.Run("sh", "-ec", `ip tuntap add plait0 mode tun multi_queue; ip link set plait0 up; ip address add fe80::1/64 dev plait0 nodad`)
	group := netip.MustParseAddrPort("[ff02::fb]:5353")
	early := a.Listen(group, "plait0")
	for _, offloads := range []bool{true, false} {
		configure(line, `multicast { groups = "ff02::fb" }`, fmt.Sprintf("interface { offloads = %t }", offloads))
		l.Start(line...)
		awaitListeners(l, b, group.Addr(), "a")
		expectHeard(t, b.Sender(group, "plait0"), early, b.IPv6, "for one who came early")

		listener := b.Listen(group, "plait0")
		awaitListeners(l, a, group.Addr(), "a", "b")
		a.Run("ip", "address", "replace", "fe80::1/64", "dev", "plait0", "nodad")
		expectHeard(t, early, listener, a.IPv6, "short")
		expectHeard(t, early, listener, a.IPv6, fragmented)
		if said := a.Run("ping", "-c1", "-L", "ff02::fb%plait0"); !strings.Contains(said, "from "+b.IPv6.String()) {
			t.Errorf("ping said:\n%s", said)
		}
		l.Check(listener.Close(), "leave")
		a.Stop()
		b.Stop()
	}
}
