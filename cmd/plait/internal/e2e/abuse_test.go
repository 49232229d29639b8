//go:build linux

package e2e

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
	"github.com/plait-mesh/plait/transport/link"
)

func TestJunkAndStalledConnectionsKeepNobodyOut(t *testing.T) {
	const junk, stalled = 50_000, 1000
	l := newLab(t)
	hub, old, late := l.Node("hub"), l.Node("old"), l.Node("late")
	port := netip.MustParseAddrPort(l.LAN(hub, old, late).Port(hub).Endpoint())
	old.Dial(hub)
	late.Dial(hub)
	startPromptly(l, hub, old)
	awaitBothCarriers(old, hub, status.UDP)
	ping, checkLinks, before := steadyPinger(old, hub), watchLinks(t, old), hub.Usage()

	// It all comes from the address of the peer that is yet to link, which is the hardest case.
	socket, err := late.Connect("udp", port, lab.Patience)
	l.Check(err, "open a socket")
	defer socket.Close()
	var sender sync.WaitGroup
	defer sender.Wait()
	sender.Go(func() {
		random, pace, datagram := rand.NewChaCha8([32]byte{}), rate.NewLimiter(20_000, 200), make([]byte, 1400)
		for i := 0; i < junk && pace.Wait(t.Context()) == nil; i++ {
			_, _ = random.Read(datagram)
			_, _ = socket.Write(datagram[:i%len(datagram)])
		}
	})
	for i := range stalled {
		conn, err := late.Connect("tcp", port, lab.Patience)
		l.Check(err, "open a connection")
		t.Cleanup(func() { _ = conn.Close() })
		// Every other one starts a TLS record, and never finishes it.
		_, _ = conn.Write([]byte{22, 3, 1, 0x3f, 0xff, 1}[:i%2*6])
	}
	startPromptly(l, late)
	t.Log("the late peer was linked after", late.AwaitCarrier(hub, status.UDP))
	sender.Wait()

	after := hub.Usage()
	t.Logf("memory went from %d to at most %d bytes, and descriptors from %d to %d", before.Memory, after.PeakMemory, before.Descriptors, after.Descriptors)
	if after.PeakMemory > 2*before.Memory || after.Descriptors > before.Descriptors+200 {
		t.Error("that is too much")
	}
	expectNoLoss(t, ping)
	checkLinks()
	if dropped := hub.Status().Drops; dropped["malformed"] == 0 || dropped["unknown_link"] < junk/2 {
		t.Errorf("the drops are %v", dropped)
	}
	if lines := strings.Count(hub.Log(), "\n"); lines > 10 {
		t.Errorf("the log has %d lines", lines)
	}
}

func TestRepeatedRefusalsAreLoggedSparingly(t *testing.T) {
	const knocks = 100
	l := newLab(t)
	hub, outsider := l.Node("hub"), l.Host("outsider")
	port := netip.MustParseAddrPort(l.Wire(hub, outsider).Port(hub).Endpoint())
	l.Start(hub)
	authority, err := identity.NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.98.0.0/16")}, time.Now())
	l.Check(err, "make another network")
	credentials, err := authority.Enroll(identity.Request{Name: "outsider"})
	l.Check(err, "enrol the outsider")
	handshake := link.Handshake{Credentials: credentials, Admit: identity.ParseCertificate}

	start := time.Now()
	for range knocks {
		conn, err := outsider.Connect("tcp", port, lab.Patience)
		l.Check(err, "open a connection")
		if _, err := handshake.Client(context.Background(), conn); err == nil || !strings.Contains(err.Error(), "another network") {
			t.Fatalf("the outsider was told %v", err)
		}
	}
	hub.AwaitWarning("another network")
	if lines, most := strings.Count(hub.Log(), "link refused"), 4+int(time.Since(start)/(10*time.Second)); lines == 0 || lines > most {
		t.Errorf("%d refusals made %d lines", knocks, lines)
	}
}
