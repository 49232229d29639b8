package device

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
)

const (
	testMTU  = 1380
	patience = 30 * time.Second
)

var (
	addressesA = prefixes("10.99.0.1/24", "fd99::1/64")
	addressesB = prefixes("10.99.0.2/24", "fd99::2/64")

	noise = func() []byte {
		b := make([]byte, 2<<20)
		_, _ = rand.NewChaCha8([32]byte{}).Read(b)
		return b
	}()
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// receive returns a channel's next value, and names it if there is none in time.
func receive[T comparable](t testing.TB, what string, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatalf("waited %s for %s", patience, what)
	}
	return value
}

// cable stands for the mesh between two devices.
type cable struct {
	// lossEvery, if not zero, is the period at which packets vanish.
	lossEvery                          atomic.Int64
	packets, partial, dropped, longest atomic.Int64
}

// connect carries packets between a and b, and closes both when the test ends.
func connect(t testing.TB, a, b Device) *cable {
	c := new(cable)
	var pumps sync.WaitGroup
	for from, to := range map[Device]Device{a: b, b: a} {
		for _, q := range from.Queues() {
			pumps.Go(func() {
				if err := c.pump(q, to.Queues()[0].NewWriter()); !errors.Is(err, net.ErrClosed) {
					t.Errorf("Read: %v", err)
				}
			})
		}
	}
	t.Cleanup(func() {
		if err := errors.Join(a.Close(), b.Close()); err != nil {
			t.Error(err)
		}
		pumps.Wait()
	})
	return c
}

func (c *cable) pump(q Queue, w Writer) error {
	var batch []byte
	emit := func(p []byte, partial bool) {
		if n, period := c.packets.Add(1), c.lossEvery.Load(); period > 0 && n%period == 0 {
			return
		}
		if partial {
			c.partial.Add(1)
		}
		if size := int64(len(p)); size > c.longest.Load() {
			c.longest.Store(size)
		}
		batch = append(batch, p...)
		w.Add(batch[len(batch)-len(p):], partial)
	}
	return q.Serve(emit, func() {
		c.dropped.Add(int64(w.Flush()))
		batch = batch[:0]
	})
}

// exchange sends noise from client to the connection that l accepts, and back.
func exchange(t testing.TB, client net.Conn, l net.Listener) {
	t.Helper()
	defer client.Close()
	abandon := time.AfterFunc(patience, func() { _ = l.Close() })
	server, err := l.Accept()
	abandon.Stop()
	check(t, err)
	defer server.Close()
	for _, ends := range [][2]net.Conn{{client, server}, {server, client}} {
		check(t, ends[1].SetDeadline(time.Now().Add(patience)))
		go func() { _, _ = ends[0].Write(noise) }()
		got := make([]byte, len(noise))
		_, err := io.ReadFull(ends[1], got)
		check(t, err)
		if !bytes.Equal(got, noise) {
			t.Fatal("the stream was changed on the way")
		}
	}
}

// expectDatagram fails unless want is the next datagram to arrive.
func expectDatagram(t testing.TB, conn net.PacketConn, want []byte) {
	t.Helper()
	check(t, conn.SetReadDeadline(time.Now().Add(patience)))
	got := make([]byte, 1<<16)
	n, _, err := conn.ReadFrom(got)
	check(t, err)
	if !bytes.Equal(got[:n], want) {
		t.Fatalf("got a datagram of %d bytes that is not the %d sent", n, len(want))
	}
}

// stream times one TCP stream from client to the connection that l accepts.
func stream(b *testing.B, client net.Conn, l net.Listener) {
	server, err := l.Accept()
	check(b, err)
	defer server.Close()
	var reader sync.WaitGroup
	reader.Go(func() {
		for buffer, err := make([]byte, 128<<10), error(nil); err == nil; {
			_, err = server.Read(buffer)
		}
	})
	b.ReportAllocs()
	b.SetBytes(int64(len(noise)))
	for b.Loop() {
		_, err := client.Write(noise)
		check(b, err)
	}
	check(b, client.Close())
	reader.Wait()
}
