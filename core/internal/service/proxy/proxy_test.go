package proxy

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/plait-mesh/plait/core/internal/service/internal/netserve"
	"github.com/plait-mesh/plait/transport/device"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = 30 * time.Second

var quiet = slog.New(slog.DiscardHandler)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func closeAtEnd(t *testing.T, c io.Closer) { t.Cleanup(func() { _ = c.Close() }) }

func loopback(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	closeAtEnd(t, l)
	return l
}

// node is a userspace stack with no link, so it reaches only itself.
func node(t *testing.T) *device.Userspace {
	u, err := device.OpenUserspace([]netip.Prefix{netip.MustParsePrefix("10.99.0.1/24"), netip.MustParsePrefix("fd99::1/64")}, 1380)
	check(t, err)
	closeAtEnd(t, u)
	return u
}

func resolve(_ context.Context, name string) []netip.Addr {
	return map[string][]netip.Addr{"office": {netip.MustParseAddr("10.99.0.1"), netip.MustParseAddr("fd99::1")}}[strings.TrimSuffix(name, ".plait")]
}

// shouter answers in capitals, once its client has finished sending.
func shouter(t *testing.T) string {
	l, g := loopback(t), netserve.NewGroup()
	closeAtEnd(t, g)
	g.Accept(l, 10, func(_ context.Context, conn net.Conn) {
		text, _ := io.ReadAll(conn)
		_, _ = conn.Write(bytes.ToUpper(text))
	})
	return l.Addr().String()
}

// gateway is a SOCKS proxy into a node that exposes service on port 80, and on
// port 86 for IPv6 alone.
func gateway(t *testing.T, service string) (address string, proxy io.Closer) {
	u := node(t)
	for _, local := range []string{"[::]:80", "[fd99::1]:86"} {
		l, err := u.ListenTCP(netip.MustParseAddrPort(local))
		check(t, err)
		closeAtEnd(t, ExposeTCP(l, service, quiet))
	}
	l := loopback(t)
	proxy = SOCKS(l, u.DialContext, resolve, quiet)
	closeAtEnd(t, proxy)
	return l.Addr().String(), proxy
}

func say(t *testing.T, address, text string) *net.TCPConn {
	conn, err := net.Dial("tcp", address)
	check(t, err)
	closeAtEnd(t, conn)
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(conn, text)
	check(t, err)
	return conn.(*net.TCPConn)
}

const hello = "\x05\x02\x02\x00"

func connectTo(name string, port byte) string {
	return hello + "\x05\x01\x00\x03" + string([]byte{byte(len(name))}) + name + string([]byte{0, port})
}

func answer(code byte) string {
	return "\x05\x00\x05" + string([]byte{code}) + "\x00\x01\x00\x00\x00\x00\x00\x00"
}

var dialogues = map[string]struct{ say, hear string }{
	"name":              {connectTo("office", 80) + "hi", answer(0) + "HI"},
	"name in full":      {connectTo("Office.PLAIT.", 80) + "hi", answer(0) + "HI"},
	"second address":    {connectTo("office.plait", 86) + "hi", answer(0) + "HI"},
	"address as a name": {connectTo("fd99::1", 80) + "hi", answer(0) + "HI"},
	"IPv4":              {hello + "\x05\x01\x00\x01\x0a\x63\x00\x01\x00\x50hi", answer(0) + "HI"},
	"IPv6":              {hello + "\x05\x01\x00\x04\xfd\x99" + strings.Repeat("\x00", 13) + "\x01\x00\x50hi", answer(0) + "HI"},
	"closed port":       {connectTo("office", 81), answer(replyRefused)},
	"the host's name":   {connectTo("localhost", 80), answer(replyHostUnreachable)},
	"BIND":              {hello + "\x05\x02\x00\x01\x0a\x63\x00\x01\x00\x50", answer(replyBadCommand)},
	"odd address":       {hello + "\x05\x01\x00\x09", answer(replyBadAddress)},
	"password only":     {"\x05\x01\x02", "\x05\xff"},
	"SOCKS4":            {"\x04", ""},
	"half a request":    {hello + "\x05\x01\x00\x03\x09off", "\x05\x00"},
}

// Each client sends everything at once and closes its half, so an answer shows
// that early data and the half-close crossed both the proxy and the exposed port.
func TestSOCKSToExposedPort(t *testing.T) {
	address, _ := gateway(t, shouter(t))
	for name, d := range dialogues {
		conn := say(t, address, d.say)
		check(t, conn.CloseWrite())
		if got, err := io.ReadAll(conn); err != nil || string(got) != d.hear {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, d.hear)
		}
	}
}

func TestCloseEndsOpenConnections(t *testing.T) {
	service := loopback(t)
	address, proxy := gateway(t, service.Addr().String())
	silent, client := say(t, address, ""), say(t, address, connectTo("office", 80))
	check(t, service.(*net.TCPListener).SetDeadline(time.Now().Add(patience)))
	server, err := service.Accept()
	check(t, err)
	defer server.Close()
	check(t, server.SetDeadline(time.Now().Add(patience)))

	check(t, proxy.Close())
	for _, conn := range []net.Conn{silent, client, server} {
		var timeout net.Error
		if _, err := io.ReadAll(conn); errors.As(err, &timeout) && timeout.Timeout() {
			t.Error("a connection outlived the proxy")
		}
	}
}

// joined returns the two ends of a connection through the proxy and an exposed port.
func joined(t *testing.T, address string, service net.Listener) (client, server *net.TCPConn) {
	client = say(t, address, connectTo("office", 80))
	check(t, service.(*net.TCPListener).SetDeadline(time.Now().Add(patience)))
	server, err := service.(*net.TCPListener).AcceptTCP()
	check(t, err)
	closeAtEnd(t, server)
	check(t, server.SetDeadline(time.Now().Add(patience)))
	_, err = io.ReadFull(client, make([]byte, len(answer(0))))
	check(t, err)
	return client, server
}

func mustBeReset(t *testing.T, conn net.Conn, what string) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); !errors.Is(err, syscall.ECONNRESET) {
		t.Fatalf("%s ended with %v, want a reset", what, err)
	}
}

func TestABrokenStreamNeverLooksComplete(t *testing.T) {
	service := loopback(t)
	address, proxy := gateway(t, service.Addr().String())
	for range 10 {
		client, server := joined(t, address, service)
		_, _ = io.WriteString(server, "the first half")
		check(t, errors.Join(server.SetLinger(0), server.Close()))
		mustBeReset(t, client, "a download that the service gave up")

		client, server = joined(t, address, service)
		_, _ = io.WriteString(client, "the first half")
		check(t, errors.Join(client.SetLinger(0), client.Close()))
		mustBeReset(t, server, "an upload that the client gave up")
	}
	client, server := joined(t, address, service)
	check(t, proxy.Close())
	mustBeReset(t, client, "a connection to a proxy that stops")
	mustBeReset(t, server, "a connection from a proxy that stops")

	u := node(t)
	l, err := u.ListenTCP(netip.MustParseAddrPort("[::]:80"))
	check(t, err)
	check(t, service.Close())
	closeAtEnd(t, ExposeTCP(l, service.Addr().String(), quiet))
	if conn, err := u.DialContext(t.Context(), "tcp", "10.99.0.1:80"); err == nil {
		closeAtEnd(t, conn)
		mustBeReset(t, conn, "a connection to a service that is down")
	}
}

// A socket tells of a reset once. If a write hears it, a read finds a mere end of file.
func TestAResetThatAWriteHasSeenIsStillPassedOn(t *testing.T) {
	u := node(t)
	inMesh, err := u.ListenTCP(netip.MustParseAddrPort("10.99.0.1:80"))
	check(t, err)
	closeAtEnd(t, inMesh)
	pair := func(l net.Listener, dial Dial) (net.Conn, net.Conn) {
		near, err := dial(t.Context(), "tcp", l.Addr().String())
		check(t, err)
		far, err := l.Accept()
		check(t, err)
		closeAtEnd(t, near)
		closeAtEnd(t, far)
		return near, far
	}
	kernel := new(net.Dialer).DialContext
	for l, dial := range map[net.Listener]Dial{inMesh: u.DialContext, loopback(t): kernel} {
		broken, server := pair(l, dial)
		check(t, errors.Join(server.(interface{ SetLinger(int) error }).SetLinger(0), server.Close()))
		check(t, broken.SetWriteDeadline(time.Now().Add(patience)))
		for err = nil; err == nil; {
			_, err = broken.Write([]byte{0})
		}
		client, near := pair(loopback(t), kernel)
		check(t, client.SetDeadline(time.Now().Add(patience)))
		go relay(t.Context(), near, broken)
		mustBeReset(t, client, "a connection whose far end was reset")
	}
}

func TestSOCKSWaitsOnlySoLong(t *testing.T) {
	s := socks{resolve: resolve, log: quiet, dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	}}
	for _, c := range []struct {
		say, hear string
		wait      time.Duration
	}{{hello, "\x05\x00", handshakeTimeout}, {connectTo("office", 80), answer(replyHostUnreachable), dialTimeout}} {
		synctest.Test(t, func(t *testing.T) {
			client, conn := net.Pipe()
			began := time.Now()
			go func() { _, _ = io.WriteString(client, c.say) }()
			go func() {
				s.serve(t.Context(), conn)
				_ = conn.Close()
			}()
			if got, _ := io.ReadAll(client); string(got) != c.hear || time.Since(began) != c.wait {
				t.Errorf("got %q after %v, want %q after %v", got, time.Since(began), c.hear, c.wait)
			}
		})
	}
}

func TestMissingServiceIsLoggedOnce(t *testing.T) {
	var logged bytes.Buffer
	l := loopback(t)
	exposed := ExposeTCP(l, "127.0.0.1:0", slog.New(slog.NewTextHandler(&logged, nil)))
	for range 3 {
		conn, err := net.Dial("tcp", l.Addr().String())
		if err == nil { // or the reset has come already
			closeAtEnd(t, conn)
			mustBeReset(t, conn, "a connection to no service")
		}
	}
	check(t, exposed.Close())
	if strings.Count(logged.String(), "to=127.0.0.1:0") != 1 {
		t.Errorf("the log is %q", &logged)
	}
}

// mirror exposes a UDP service that tells each sender its address, and returns
// a function that makes a client of it.
func mirror(t *testing.T) (p *udpPort, newClient func() (ask func() string)) {
	service, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(t, err)
	g := netserve.NewGroup()
	closeAtEnd(t, g)
	g.Receive(service, func(_ context.Context, _ []byte, from net.Addr) { _, _ = service.WriteTo([]byte(from.String()), from) })
	u := node(t)
	conn, err := u.ListenUDP(netip.MustParseAddrPort("[::]:53"))
	check(t, err)
	p = ExposeUDP(conn, service.LocalAddr().String(), quiet).(*udpPort)
	closeAtEnd(t, p)
	return p, func() func() string {
		client, err := u.DialContext(t.Context(), "udp", "10.99.0.1:53")
		check(t, err)
		check(t, client.SetDeadline(time.Now().Add(patience)))
		return func() string {
			_, err := client.Write([]byte("who am I?"))
			check(t, err)
			b := make([]byte, 64)
			n, err := client.Read(b)
			check(t, err)
			return string(b[:n])
		}
	}
}

func (p *udpPort) size() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.clients)
}

func TestExposeUDPKeepsClientsApartAndBounded(t *testing.T) {
	p, newClient := mirror(t)
	regular := newClient()
	seenAs := regular()
	for range maxClients + 20 {
		if newClient()() == seenAs || regular() != seenAs {
			t.Fatal("a busy client lost its port, or shares it")
		}
	}
	if p.size() != maxClients {
		t.Errorf("%d clients are remembered", p.size())
	}
}

func TestExposeUDPForgetsSilentClients(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, _ := net.Pipe()
		p, c, began := &udpPort{clients: map[string]*udpClient{}}, &udpClient{address: conn.LocalAddr(), conn: conn}, time.Now()
		p.admit(c)
		p.touch(c)
		p.answer(c)
		if p.size() != 0 || time.Since(began) != clientTimeout {
			t.Errorf("%d clients are remembered after %v", p.size(), time.Since(began))
		}
	})
}

func FuzzHandshake(f *testing.F) {
	for _, d := range dialogues {
		f.Add([]byte(d.say))
	}
	f.Fuzz(func(t *testing.T, said []byte) {
		var heard bytes.Buffer
		host, _, err := handshake(struct {
			io.Reader
			io.Writer
		}{bytes.NewReader(said), &heard})
		if err == nil && (len(host) > 255 || heard.String() != "\x05\x00") {
			t.Fatalf("accepted host %q after saying %q", host, &heard)
		}
	})
}
