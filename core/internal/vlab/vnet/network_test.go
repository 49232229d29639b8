package vnet

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/internal/netem"
)

const ms = time.Millisecond

func onNetwork(t *testing.T, test func(*testing.T, *Network)) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1, func(string) {})
		defer n.Close()
		test(t, n)
	})
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// mailbox is a UDP socket that notes where its datagrams come from.
type mailbox struct {
	underlay.Socket
	senders chan netip.AddrPort
}

func (m *mailbox) Receive(_ []byte, from netip.AddrPort, _ underlay.Socket) { m.senders <- from }
func (m *mailbox) Flush()                                                   {}

func listenUDP(p *Process, address string, share bool) (m *mailbox, err error) {
	m = &mailbox{senders: make(chan netip.AddrPort, 16)}
	m.Socket, err = p.ListenUDP("udp", address, underlay.UDPOptions{Share: share, NewReceiver: func() underlay.Receiver { return m }})
	return m, err
}

func openMailbox(t *testing.T, h *Host) *mailbox {
	t.Helper()
	m, err := listenUDP(h.Process(Tuning{}), ":7000", false)
	check(t, err)
	return m
}

// pass sends a datagram, and returns its sender as the receiver saw it, or the zero value.
func pass(t *testing.T, from, to *mailbox, at netip.AddrPort) netip.AddrPort {
	t.Helper()
	check(t, from.Send([]byte("x"), at, netip.Addr{}))
	select {
	case sender := <-to.senders:
		return sender
	case <-time.After(10 * ms):
		return netip.AddrPort{}
	}
}

func mailboxAt(p *Port) netip.AddrPort { return netip.AddrPortFrom(p.Address(), 7000) }

func TestAWildcardSocketRepliesFromItsFirstAddressUnlessTold(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *Network) {
		a, b := n.Host("a"), n.Host("b")
		wire := n.Wire(a, b)
		client, server, floating := openMailbox(t, a), openMailbox(t, b), wire.Port(b).AddAddress()
		back := pass(t, client, server, netip.AddrPortFrom(floating, 7000))
		if from := pass(t, server, client, back); from != mailboxAt(wire.Port(b)) {
			t.Errorf("the reply came from %v", from)
		}
		check(t, server.Send([]byte("x"), back, floating))
		if from := <-client.senders; from.Addr() != floating {
			t.Errorf("the reply with a source came from %v", from)
		}
		if bytes := wire.To(b).Bytes(); bytes != 14+20+8+1 {
			t.Errorf("a datagram of one byte counted as %d", bytes)
		}
		old := wire.Port(b).Address()
		wire.Port(b).Roam()
		if err := server.Send([]byte("x"), back, old); err == nil || pass(t, client, server, netip.AddrPortFrom(old, 7000)).IsValid() {
			t.Error("an address still works after roaming")
		}
	})
}

func TestNATsMapFilterAndForget(t *testing.T) {
	for _, mapping := range []Mapping{Cone, Symmetric} {
		onNetwork(t, func(t *testing.T, n *Network) {
			home, sibling, x, y := n.Host("home"), n.Host("sibling"), n.Host("x"), n.Host("y")
			internet := n.LAN(x, y)
			nat := n.NAT(mapping, internet, home, sibling)
			nat.ExpireAfter(10 * time.Second)
			inside, atX, atY := openMailbox(t, home), openMailbox(t, x), openMailbox(t, y)
			seenByX := pass(t, inside, atX, mailboxAt(internet.Port(x)))
			if seenByX.Addr() != nat.Outside.Address() || pass(t, atY, inside, seenByX).IsValid() {
				t.Errorf("%s: x sees %v, or y gets in by it", mapping, seenByX)
			}
			if seenByY := pass(t, inside, atY, mailboxAt(internet.Port(y))); (seenByX == seenByY) != (mapping == Cone) {
				t.Errorf("%s: x sees %v, and y %v", mapping, seenByX, seenByY)
			}
			if other := pass(t, openMailbox(t, sibling), atX, mailboxAt(internet.Port(x))); other == seenByX || !other.IsValid() {
				t.Errorf("%s: a second host with the same port is seen as %v", mapping, other)
			}
			for _, idle := range []time.Duration{9 * time.Second, 9 * time.Second, 11 * time.Second} {
				time.Sleep(idle)
				if open := pass(t, atX, inside, seenByX).IsValid(); open != (idle < 10*time.Second) {
					t.Errorf("%s: after %v the mapping is open: %v", mapping, idle, open)
				}
			}
			nat.Outside.Roam()
			if now := pass(t, inside, atX, mailboxAt(internet.Port(x))); now.Addr() == seenByX.Addr() || !pass(t, atX, inside, now).IsValid() {
				t.Errorf("%s: once renumbered it is seen as %v", mapping, now)
			}
		})
	}
}

func TestBindingFailsAsTheKernelsDoes(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *Network) {
		h := n.Host("h")
		own, p := mailboxAt(n.LAN().Join(h)).String(), h.Process(Tuning{})
		_, err := listenUDP(p, ":7000", false)
		check(t, err)
		for _, test := range []struct {
			process *Process
			address string
			share   bool
			want    error
		}{
			{p, own, false, syscall.EADDRINUSE},
			{h.Process(Tuning{}), own, true, syscall.EADDRINUSE},
			{p, "192.0.2.1:7001", false, syscall.EADDRNOTAVAIL},
			{p, own, true, nil},
		} {
			if _, err := listenUDP(test.process, test.address, test.share); !errors.Is(err, test.want) {
				t.Errorf("%s, shared %v: got %v, want %v", test.address, test.share, err, test.want)
			}
		}
		if open := p.Open(); open != 2 {
			t.Errorf("%d sockets are open", open)
		}
	})
}

func TestTheResolverAnswersRefusesOrIsSilent(t *testing.T) {
	onNetwork(t, func(t *testing.T, n *Network) {
		p, address := n.Host("h").Process(Tuning{}), netip.MustParseAddr("192.0.2.1")
		n.SetName("known", address)
		if found, err := p.Resolve(t.Context(), "known"); err != nil || !slices.Equal(found, []netip.Addr{address}) {
			t.Errorf("got %v, %v", found, err)
		}
		_, err := p.Resolve(t.Context(), "unknown")
		if failure, ok := errors.AsType[*net.DNSError](err); !ok || !failure.IsNotFound {
			t.Errorf("an unknown name gives %v", err)
		}
		n.SilenceResolver(true)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := p.Resolve(ctx, "known"); err == nil || ctx.Err() == nil {
			t.Errorf("a silent resolver gives %v", err)
		}
	})
}

func TestPacketsSurviveTheDeviceAndParseAsIP(t *testing.T) {
	from, to := netip.MustParseAddrPort("10.0.0.1:1000"), netip.MustParseAddrPort("10.0.0.2:2000")
	for _, p := range []*packet{
		{protocol: netem.UDP, from: from, to: to, payload: []byte("odd")},
		{protocol: netem.ICMP, from: from, to: netip.AddrPortFrom(to.Addr(), 0), sequence: 7, payload: []byte("odd")},
		{protocol: netem.ICMP, from: netip.AddrPortFrom(from.Addr(), 0), to: to, payload: []byte("even")},
		{protocol: netem.TCP, from: from, to: to, tcp: tcpFields{flags: flagSYN, seq: 1, window: 2, mss: 3, stamp: 4}, payload: []byte{}},
		{protocol: netem.TCP, from: from, to: to, tcp: tcpFields{flags: flagACK, ack: 1, echoStamp: 2, sackFrom: 3, sackTo: 4}, payload: []byte("data")},
	} {
		encoded, partial := p.encode(nil)
		var header ippacket.Header
		if !ippacket.Parse(encoded, &header) || header.Destination != to.Addr() || len(encoded) != p.size() || !partial && sum(encoded[ipHeader:], 0) != 0xffff {
			t.Errorf("%+v is encoded as % x", p, encoded)
		}
		if decoded := decode(encoded); !reflect.DeepEqual(decoded, p) {
			t.Errorf("%+v came back as %+v", p, decoded)
		}
		for size := range len(encoded) {
			if decode(encoded[:size]) != nil {
				t.Errorf("%+v decodes when cut to %d bytes", p, size)
			}
		}
	}
}
