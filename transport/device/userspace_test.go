package device

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"testing"

	"github.com/plait-mesh/plait/internal/offload/offloadtest"
)

func userspace(t testing.TB, addresses []netip.Prefix) *Userspace {
	u, err := OpenUserspace(addresses, testMTU)
	check(t, err)
	t.Cleanup(func() { _ = u.Close() })
	return u
}

// anywhere is a port on all of a stack's addresses.
func anywhere(port uint16) netip.AddrPort { return netip.AddrPortFrom(netip.Addr{}, port) }

func TestUserspaceCarriesTCPAndUDP(t *testing.T) {
	// The second pair of addresses lies outside a's networks, as a subnet does.
	a, b := userspace(t, addressesA), userspace(t, prefixes("10.99.0.2/24", "fd77::2/64"))
	wire := connect(t, a, b)
	l, err := b.ListenTCP(anywhere(80))
	check(t, err)
	datagrams, err := b.ListenUDP(anywhere(80))
	check(t, err)
	for _, address := range []string{"10.99.0.2:80", "[fd77::2]:80"} {
		conn, err := a.DialContext(t.Context(), "tcp", address)
		check(t, err)
		exchange(t, conn, l)

		conn, err = a.DialContext(t.Context(), "udp", address)
		check(t, err)
		for _, size := range []int{0, 1000, 1000, 9000} {
			_, err = conn.Write(noise[:size])
			check(t, err)
			expectDatagram(t, datagrams, noise[:size])
		}
	}
	if wire.longest.Load() != testMTU || wire.dropped.Load() != 0 {
		t.Errorf("the longest packet had %d bytes, and %d were dropped", wire.longest.Load(), wire.dropped.Load())
	}
}

func TestUserspaceReachesItself(t *testing.T) {
	u := userspace(t, addressesA)
	l, err := u.ListenTCP(netip.MustParseAddrPort("10.99.0.1:80"))
	check(t, err)
	conn, err := u.DialContext(t.Context(), "tcp", "10.99.0.1:80")
	check(t, err)
	exchange(t, conn, l)
}

func TestUserspaceLowersTheMTUOfOpenConnections(t *testing.T) {
	a, b := userspace(t, addressesA), userspace(t, addressesB)
	wire := connect(t, a, b)
	l, err := b.ListenTCP(anywhere(80))
	check(t, err)
	conn, err := a.DialContext(t.Context(), "tcp", "10.99.0.2:80")
	check(t, err)
	check(t, errors.Join(a.SetMTU(1280), b.SetMTU(1280)))
	exchange(t, conn, l)
	if got := wire.longest.Load(); got != 1280 {
		t.Errorf("the longest packet had %d bytes", got)
	}
	if a.SetMTU(500) == nil {
		t.Error("an MTU too small for IPv6 was taken")
	}
}

func TestUserspaceChecksFullChecksums(t *testing.T) {
	u := userspace(t, addressesB)
	conn, err := u.ListenUDP(anywhere(53))
	check(t, err)
	p := offloadtest.Packet{From: netip.MustParseAddrPort("10.99.0.1:9"), To: netip.MustParseAddrPort("10.99.0.2:53"), UDP: true, Payload: []byte("sound")}
	damaged := p.Bytes()
	damaged[len(damaged)-1]++
	p.Partial = true
	w := u.Queues()[0].NewWriter()
	w.Add([]byte("?"), false)
	w.Add(damaged, false)
	w.Add(p.Bytes(), true)
	if dropped := w.Flush(); dropped != 1 {
		t.Errorf("dropped %d packets, want the one that is not IP", dropped)
	}
	expectDatagram(t, conn, p.Payload)
}

func TestUserspaceDialSaysWhyItFailed(t *testing.T) {
	a, b := userspace(t, addressesA), userspace(t, addressesB)
	connect(t, a, b)
	if _, err := a.DialContext(t.Context(), "tcp", "10.99.0.2:81"); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("closed port: %v", err)
	}
	if _, err := a.DialContext(t.Context(), "tcp", "localhost:80"); err == nil {
		t.Error("a name was resolved")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := a.DialContext(ctx, "tcp", "10.99.0.9:80"); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled dial: %v", err)
	}
}

func TestUserspaceCloseEndsEveryWait(t *testing.T) {
	u := userspace(t, addressesA)
	l, err := u.ListenTCP(anywhere(80))
	check(t, err)
	datagrams, err := u.ListenUDP(anywhere(80))
	check(t, err)
	errs := make(chan error)
	go func() { _, err := l.Accept(); errs <- err }()
	go func() { _, _, err := datagrams.ReadFrom(nil); errs <- err }()
	go func() { _, err := u.DialContext(t.Context(), "tcp", "10.99.0.2:80"); errs <- err }()
	dialled := make(chan struct{})
	go func() { errs <- u.Queues()[0].Serve(func([]byte, bool) {}, sync.OnceFunc(func() { close(dialled) })) }()
	receive(t, "the dial's first packet", dialled)

	check(t, u.Close())
	for range 4 {
		if receive(t, "a call to return", errs) == nil {
			t.Error("a call succeeded on a closed stack")
		}
	}
	if _, err := u.ListenTCP(anywhere(81)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("listen after Close: %v", err)
	}
}

func TestUserspacePortIsFreeOnceItsListenerCloses(t *testing.T) {
	u := userspace(t, addressesA)
	l, err := u.ListenTCP(anywhere(0))
	check(t, err)
	port := l.Addr().(*net.TCPAddr).AddrPort().Port()
	if _, err := u.ListenTCP(anywhere(port)); err == nil {
		t.Error("two listeners share a port")
	}
	_, err = u.DialContext(t.Context(), "tcp", fmt.Sprint("10.99.0.1:", port))
	check(t, err)
	_, err = l.Accept()
	check(t, errors.Join(err, l.Close()))
	if _, err := l.Accept(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Accept after Close: %v", err)
	}
	_, err = u.ListenTCP(anywhere(port))
	check(t, err)
}

func BenchmarkUserspaceStream(b *testing.B) {
	for name, lossEvery := range map[string]int64{"clean": 0, "lossy": 101} {
		b.Run(name, func(b *testing.B) {
			from, to := userspace(b, addressesA), userspace(b, addressesB)
			connect(b, from, to).lossEvery.Store(lossEvery)
			l, err := to.ListenTCP(anywhere(80))
			check(b, err)
			conn, err := from.DialContext(b.Context(), "tcp", "10.99.0.2:80")
			check(b, err)
			stream(b, conn, l)
		})
	}
}
