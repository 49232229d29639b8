package vnet

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/plait-mesh/plait/internal/netem"
)

// pair is two processes tuned as nodes are, 10 ms apart. b listens.
type pair struct {
	a, b     *Process
	wire     *Segment
	listener net.Listener
	at       netip.AddrPort
}

func onPair(t *testing.T, test func(*testing.T, pair)) {
	onNetwork(t, func(t *testing.T, n *Network) {
		a, b := n.Host("a"), n.Host("b")
		p := pair{a: a.Process(LinkTuning), b: b.Process(LinkTuning), wire: n.Wire(a, b)}
		p.wire.Set(netem.Conditions{Delay: 10 * ms})
		p.at = netip.AddrPortFrom(p.wire.Port(b).Address(), 80)
		var err error
		p.listener, err = p.b.Listen("tcp", ":80", false)
		check(t, err)
		test(t, p)
	})
}

func (p pair) connect(t *testing.T) (client, server *conn) {
	t.Helper()
	dialled, err := p.a.Dial(t.Context(), p.at, netip.Addr{})
	check(t, err)
	accepted, err := p.listener.Accept()
	check(t, err)
	return dialled.(*conn), accepted.(*conn)
}

func write(t *testing.T, c net.Conn, size int) {
	t.Helper()
	_, err := c.Write(make([]byte, size))
	check(t, err)
}

// expectRead reads size bytes, and checks the outcome and how long it took.
func expectRead(t *testing.T, c net.Conn, size int, want error, after time.Duration) {
	t.Helper()
	start := time.Now()
	if _, err := io.ReadFull(c, make([]byte, size)); !errors.Is(err, want) || time.Since(start) != after {
		t.Errorf("a read gave %v after %v, want %v after %v", err, time.Since(start), want, after)
	}
}

func TestASYNIsRetriedWithBackoff(t *testing.T) {
	onPair(t, func(t *testing.T, p pair) {
		start := time.Now()
		p.wire.Change(func(c *netem.Conditions) { c.BlockTCP = true })
		time.AfterFunc(1500*ms, p.wire.Heal)
		p.connect(t)
		if took := time.Since(start); took != 3030*ms {
			t.Errorf("the handshake took %v, want the third SYN at 3 s and three trips", took)
		}
	})
}

func TestAClosedPortRefuses(t *testing.T) {
	onPair(t, func(t *testing.T, p pair) {
		check(t, p.listener.Close())
		if _, err := p.a.Dial(t.Context(), p.at, netip.Addr{}); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Error(err)
		}
	})
}

func TestSegmentsAndADelayedACKCountTheirHeaders(t *testing.T) {
	onPair(t, func(t *testing.T, p pair) {
		client, _ := p.connect(t)
		before := p.wire.Bytes()
		write(t, client, 1208) // the MSS less the timestamps
		time.Sleep(49 * ms)
		if bytes := p.wire.Bytes() - before; bytes != 66+1208 {
			t.Errorf("before the delayed ACK: %d bytes", bytes)
		}
		time.Sleep(time.Second)
		write(t, client, 1209)
		time.Sleep(11 * ms)
		if bytes := p.wire.Bytes() - before; bytes != 5*66+1208+1209 {
			t.Errorf("after three segments and two ACKs: %d bytes", bytes)
		}
	})
}

func TestALoneLostSegmentWaitsForTheTimeoutWhichDoublesAfterSixTries(t *testing.T) {
	onPair(t, func(t *testing.T, p pair) {
		client, server := p.connect(t)
		p.wire.Cut()
		write(t, client, 1)
		time.AfterFunc(1600*ms, p.wire.Heal)
		expectRead(t, server, 1, nil, (7*220+440+10)*ms)
	})
}

func TestALostSegmentWithOthersBehindItIsRetransmittedFast(t *testing.T) {
	onPair(t, func(t *testing.T, p pair) {
		client, server := p.connect(t)
		p.wire.Cut()
		write(t, client, 1000)
		p.wire.Heal()
		write(t, client, 5000)
		expectRead(t, server, 6000, nil, 30*ms)
	})
}

func TestUnacknowledgedDataEndsAConnectionAfterTheUserTimeout(t *testing.T) {
	onPair(t, func(t *testing.T, p pair) {
		client, server := p.connect(t)
		p.wire.Cut()
		write(t, client, 1)
		expectRead(t, client, 1, syscall.ETIMEDOUT, 45*time.Second)
		p.wire.Heal()
		write(t, server, 1)
		expectRead(t, server, 1, syscall.ECONNRESET, 20*ms)
	})
}

func TestAReaderThatWaitsHoldsTheWriterBack(t *testing.T) {
	onPair(t, func(t *testing.T, p pair) {
		client, server := p.connect(t)
		check(t, client.SetWriteDeadline(time.Now().Add(5*time.Second)))
		written, err := client.Write(make([]byte, 2*receiveBuffer))
		if !errors.Is(err, os.ErrDeadlineExceeded) || written < receiveBuffer || written > receiveBuffer+maxUnsent {
			t.Fatalf("wrote %d bytes: %v", written, err)
		}
		// The news that the window has opened is lost, so only a probe can find that out.
		p.wire.Cut()
		time.AfterFunc(ms, p.wire.Heal)
		_, err = io.ReadFull(server, make([]byte, written))
		check(t, err)
	})
}

func TestEachWayToEndAConnection(t *testing.T) {
	for name, test := range map[string]struct {
		end  func(pair, *conn)
		want error
	}{
		"close":      {func(_ pair, c *conn) { _ = c.Close() }, io.EOF},
		"half close": {func(_ pair, c *conn) { _ = c.CloseWrite() }, io.EOF},
		"no linger":  {func(_ pair, c *conn) { _, _ = c.SetLinger(0), c.Close() }, syscall.ECONNRESET},
		"kill":       {func(p pair, _ *conn) { p.a.Kill() }, syscall.ECONNRESET},
	} {
		t.Run(name, func(t *testing.T) {
			onPair(t, func(t *testing.T, p pair) {
				client, server := p.connect(t)
				test.end(p, client)
				expectRead(t, server, 1, test.want, 10*ms)
				if name == "half close" {
					write(t, server, 1)
					expectRead(t, client, 1, nil, 10*ms)
				}
			})
		})
	}
}

func TestAHostThatLosesPowerSaysNothing(t *testing.T) {
	onPair(t, func(t *testing.T, p pair) {
		_, server := p.connect(t)
		p.a.host.PowerOff()
		check(t, server.SetReadDeadline(time.Now().Add(time.Hour)))
		expectRead(t, server, 1, os.ErrDeadlineExceeded, time.Hour)
	})
}

func TestAPausedProcessStillAcknowledges(t *testing.T) {
	onPair(t, func(t *testing.T, p pair) {
		client, server := p.connect(t)
		p.b.Pause(time.Minute) // longer than the user timeout
		write(t, client, 1)
		expectRead(t, server, 1, nil, time.Minute)
		write(t, server, 1)
		expectRead(t, client, 1, nil, 10*ms)
	})
}

func TestDataCrossesAVeryPoorLinkWholeAndBothEndsAreForgotten(t *testing.T) {
	onPair(t, func(t *testing.T, p pair) {
		p.a.tuning.UserTimeout, p.b.tuning.UserTimeout = 0, 0
		p.wire.Set(netem.Conditions{Delay: 30 * ms, Jitter: 20 * ms, Loss: 0.1, Rate: netem.Mbps, Stall: time.Second, Every: 7 * time.Second})
		client, server := p.connect(t)
		sent := make([]byte, 1<<20)
		_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
		go func() {
			_, _ = client.Write(sent)
			_ = client.CloseWrite()
		}()
		go func() {
			_, _ = io.Copy(server, server)
			_ = server.CloseWrite()
		}()
		if echoed, err := io.ReadAll(client); err != nil || !bytes.Equal(echoed, sent) {
			t.Fatalf("%d bytes came back: %v", len(echoed), err)
		}
		time.Sleep(time.Minute)
		defer client.network.lock().Unlock()
		if left := len(p.a.host.conns) + len(p.b.host.conns); left > 0 {
			t.Errorf("%d ends are left", left)
		}
	})
}
