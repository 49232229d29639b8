//go:build linux

package lab

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Marker recurs every 256 bytes in all that the lab sends, pings included, so
// that a capture can be searched for plaintext.
const Marker = "the lab's plaintext"

const (
	chunk = 64 << 10
	// streamLimit ends a stream that nobody stops.
	streamLimit = 10 * time.Minute
)

// payload is the data that traffic repeats. Its length is prime, so that a
// misplaced segment does not land on a copy of itself.
var payload = sync.OnceValue(func() []byte {
	data := make([]byte, 1_000_003)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for i := 0; i < len(data); i += 256 {
		copy(data[i:], Marker)
	}
	return data
})

// ListenTCP opens a listener on the host. Port 0 picks a free one.
func (h *Host) ListenTCP(at netip.AddrPort) (listener *net.TCPListener) {
	h.lab.t.Helper()
	h.Do("listen on "+at.String(), func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(at))
		return err
	})
	h.lab.t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// ListenUDP opens a socket on the host. The zero address picks everything freely.
func (h *Host) ListenUDP(at netip.AddrPort) (socket *net.UDPConn) {
	h.lab.t.Helper()
	h.Do("listen on "+at.String(), func() (err error) {
		socket, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
		return err
	})
	h.lab.t.Cleanup(func() { _ = socket.Close() })
	return socket
}

// Connect dials from the host over "tcp" or "udp". The caller closes the
// connection. Unlike the lab's other methods, it may be called from any goroutine.
func (h *Host) Connect(network string, to netip.AddrPort, limit time.Duration) (conn net.Conn, err error) {
	err = h.enter(func() (err error) {
		conn, err = net.DialTimeout(network, to.String(), limit)
		return err
	})
	return conn, err
}

// Transfer is the account of a TCP stream that arrived intact.
type Transfer struct {
	Bytes int64
	Took  time.Duration
	// Stall is the longest that the receiver waited for data.
	Stall time.Duration
}

func (t Transfer) String() string {
	return fmt.Sprintf("%.1f MB in %v (%.0f Mb/s), longest stall %v", float64(t.Bytes)/1e6,
		t.Took.Round(time.Millisecond), float64(t.Bytes)*8/1e6/t.Took.Seconds(), t.Stall.Round(time.Millisecond))
}

// Stream is a TCP transfer in progress.
type Stream struct {
	lab   *Lab
	title string
	stop  context.CancelFunc
	ends  sync.WaitGroup

	// Each end's fields are its own until it has finished.
	sendErr, receiveErr error
	sentSum, gotSum     []byte
	account             Transfer
}

// SendTCP sends size bytes to an address of another host, as fast as they go,
// and fails the test unless the same bytes arrive.
func (h *Host) SendTCP(to Machine, address netip.Addr, size int64) Transfer {
	h.lab.t.Helper()
	return h.stream(to, address, size, rate.Inf).finish()
}

// Stream starts a TCP transfer that runs at a steady pace until it is stopped.
func (h *Host) Stream(to Machine, address netip.Addr, bytesPerSecond int) *Stream {
	h.lab.t.Helper()
	return h.stream(to, address, int64(bytesPerSecond)*int64(streamLimit/time.Second), rate.Limit(bytesPerSecond))
}

// Stop ends the stream, and fails the test unless all that was sent arrives intact.
func (s *Stream) Stop() Transfer {
	s.lab.t.Helper()
	s.stop()
	return s.finish()
}

func (h *Host) stream(to Machine, address netip.Addr, size int64, pace rate.Limit) *Stream {
	l := h.lab
	l.t.Helper()
	ctx, stop := context.WithTimeout(context.Background(), streamLimit)
	s := &Stream{lab: l, title: fmt.Sprintf("TCP from %s to %v", h.Name, address), stop: stop}
	l.t.Cleanup(stop)

	listener := to.host().ListenTCP(netip.AddrPortFrom(address, 0))
	defer listener.Close()
	sender, err := h.Connect("tcp", listener.Addr().(*net.TCPAddr).AddrPort(), Patience)
	l.Check(err, s.title)
	l.t.Cleanup(func() { _ = sender.Close() })
	_ = listener.SetDeadline(time.Now().Add(Patience))
	receiver, err := listener.Accept()
	l.Check(err, s.title)
	l.t.Cleanup(func() { _ = receiver.Close() })

	s.ends.Go(func() { s.sendErr = s.send(ctx, sender, size, rate.NewLimiter(pace, chunk)) })
	s.ends.Go(func() { s.receiveErr = s.receive(receiver) })
	return s
}

func (s *Stream) send(ctx context.Context, conn net.Conn, size int64, pace *rate.Limiter) error {
	defer conn.Close()
	data, hash := payload(), sha256.New()
	for sent := int64(0); sent < size; {
		piece := data[sent%int64(len(data)):]
		piece = piece[:min(int64(len(piece)), chunk, size-sent)]
		if pace.WaitN(ctx, len(piece)) != nil {
			break
		}
		_ = conn.SetWriteDeadline(time.Now().Add(Patience))
		if _, err := conn.Write(piece); err != nil {
			return err
		}
		hash.Write(piece)
		sent += int64(len(piece))
	}
	s.sentSum = hash.Sum(nil)
	return nil
}

func (s *Stream) receive(conn net.Conn) error {
	defer conn.Close()
	buffer, hash, start := make([]byte, chunk), sha256.New(), time.Now()
	for {
		asked := time.Now()
		_ = conn.SetReadDeadline(asked.Add(Patience))
		size, err := conn.Read(buffer)
		s.account.Stall = max(s.account.Stall, time.Since(asked))
		s.account.Bytes += int64(size)
		hash.Write(buffer[:size])
		if errors.Is(err, io.EOF) {
			s.gotSum, s.account.Took = hash.Sum(nil), time.Since(start)
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func (s *Stream) finish() Transfer {
	s.lab.t.Helper()
	s.ends.Wait()
	s.lab.Check(errors.Join(s.sendErr, s.receiveErr), fmt.Sprintf("%s, after %d bytes", s.title, s.account.Bytes))
	if !bytes.Equal(s.sentSum, s.gotSum) {
		s.lab.t.Fatalf("%s: the %d bytes that arrived are not those that were sent", s.title, s.account.Bytes)
	}
	return s.account
}

// udpWindow is how many datagrams travel at once: enough to form batches, and
// too few to overflow a socket's buffer.
const udpWindow = 8

// SendUDP sends count different datagrams of size bytes to an address of another
// host, and fails the test unless each arrives intact.
func (h *Host) SendUDP(to Machine, address netip.Addr, count, size int) {
	l := h.lab
	l.t.Helper()
	title := fmt.Sprintf("UDP from %s to %v", h.Name, address)
	receiver := to.host().ListenUDP(netip.AddrPortFrom(address, 0))
	defer receiver.Close()
	sender, err := h.Connect("udp", receiver.LocalAddr().(*net.UDPAddr).AddrPort(), Patience)
	l.Check(err, title)
	defer sender.Close()

	buffer := make([]byte, size+1)
	for sent := 0; sent < count; {
		travelling := map[[sha256.Size]byte]int{}
		for range min(udpWindow, count-sent) {
			datagram := payload()[sent%(len(payload())-size):][:size]
			_, err := sender.Write(datagram)
			l.Check(err, title)
			travelling[sha256.Sum256(datagram)]++
			sent++
		}
		for len(travelling) > 0 {
			_ = receiver.SetReadDeadline(time.Now().Add(Patience))
			got, err := receiver.Read(buffer)
			l.Check(err, fmt.Sprintf("%s, with %d of the first %d datagrams missing", title, len(travelling), sent))
			sum := sha256.Sum256(buffer[:got])
			if travelling[sum] == 0 {
				l.t.Fatalf("%s: a datagram of %d bytes arrived altered or twice", title, got)
			}
			if travelling[sum]--; travelling[sum] == 0 {
				delete(travelling, sum)
			}
		}
	}
}
