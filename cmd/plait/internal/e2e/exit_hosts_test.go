//go:build linux

package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

func TestAClientsContainersTakeTheExitOrGoNowhere(t *testing.T) {
	l := newLab(t)
	w := newWorld(t, l, "--exit")
	laptop, container := w.laptop, l.Host("container")
	bridge := l.Wire(laptop, container).Port(laptop)
	container.Gateway(bridge)
	laptop.Forward()
	laptop.Nft(fmt.Sprintf(`table inet runtime {
		chain out { type nat hook postrouting priority srcnat; iifname %q masquerade; }
		chain in { type nat hook prerouting priority dstnat; ip daddr %s dnat ip to %s; }
	}`, bridge.Name, bridge.IPv4, webAddresses[0]))
	tryToLeak := func() {
		for _, address := range append(webAddresses[:2:2], bridge.IPv4) {
			seenAs(container, address, 50*time.Millisecond)
		}
	}
	w.awaitSeenAs(container, w.wifi.Port(laptop))
	laptop.Configure(viaBoth)
	l.Start(laptop)
	noLeak := w.watchForLeaks()
	tryToLeak()
	l.Start(w.office)
	w.awaitSeenAs(container, w.internet.Port(w.office))
	tryToLeak()
	laptop.Kill()
	tryToLeak()
	noLeak()
}

func TestAClientRenewsItsLeaseBeyondItsGateway(t *testing.T) {
	l := newLab(t)
	w := newWorld(t, l, "--exit")
	w.laptop.Configure(`exit {`, `via = "office"`, "lan = false", "}")
	l.Start(w.laptop)
	at := netip.AddrPortFrom(w.internet.Port(w.web).IPv4, 67)
	client, server := w.laptop.ListenUDP(netip.MustParseAddrPort("0.0.0.0:68")), w.web.ListenUDP(at)
	pass := func(from, to *net.UDPConn, address netip.AddrPort) (sender netip.AddrPort) {
		_, err := from.WriteToUDPAddrPort([]byte("lease"), address)
		l.Check(err, "send to "+address.String())
		_ = to.SetDeadline(time.Now().Add(lab.Patience))
		_, sender, err = to.ReadFromUDPAddrPort(make([]byte, 8))
		l.Check(err, "receive at "+address.String())
		return sender
	}
	pass(server, client, pass(client, server, at))
}

func TestWhyNamesTheIPVersionThatAnExitLacks(t *testing.T) {
	l := newLab(t)
	w := newWorld(t, l, "--exit")
	w.laptop.Configure(viaBoth)
	w.office.Route(w.wifi.IPv4, w.internet.Port(w.cafe).IPv4)
	w.office.Run("ip", "route", "del", "default")
	l.Start(w.laptop, w.office)
	awaitWhy(t, l, w.laptop, webAddresses[1].String(), "", "", "")
	awaitWhy(t, l, w.laptop, webAddresses[0].String(), status.CauseRouter, "office", "over IPv4; use IPv6")
}

func TestSysctlsThatAreReadOnlyAreLeftToTheirOwner(t *testing.T) {
	l := newLab(t)
	lab.Need(t, "unshare")
	w := newWorld(t, l, "--exit")
	laptop, office := w.laptop, w.office
	readOnly := []string{"unshare", "-m", "sh", "-c", `mount --bind -o ro /proc/sys /proc/sys && exec "$@"`, "-"}
	laptop.Prefix, office.Prefix = readOnly, readOnly
	laptop.Configure(viaBoth)
	l.Start(laptop, office)
	laptop.AwaitWarning("cannot set net.ipv4.conf.all.src_valid_mark to 1")
	office.AwaitWarning("cannot set net.ipv6.conf.all.forwarding to 1")
	laptop.Sysctl("net.ipv4.conf.all.src_valid_mark", "1")
	office.Forward()
	w.awaitExit(office)
	l.Wait("the exit has no more warnings", func() bool { return len(office.Status().Warnings) == 0 })
	laptop.Stop()
	w.awaitSeenAs(laptop.Host, w.wifi.Port(laptop))

	// One that cannot be restored does not keep the block in place.
	laptop.Sysctl("net.ipv4.conf.all.src_valid_mark", "0")
	laptop.Prefix = nil
	l.Start(laptop)
	laptop.Kill()
	if result := laptop.Try(append(readOnly, lab.Binary(t), "cleanup", "-c", laptop.Dir)...); !strings.Contains(result.Stderr, "cannot set net.ipv4.conf.all.src_valid_mark to 0") {
		t.Errorf("cleanup gives %v", result)
	}
	w.awaitSeenAs(laptop.Host, w.wifi.Port(laptop))
}
