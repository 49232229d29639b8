package vlab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/internal/netem"
)

const (
	// Flood is a rate for a stream that is to fill a bottleneck. With none in its
	// way, each virtual second takes about a tenth of a real one.
	Flood = 100 * netem.Mbps

	writePeriod = 10 * time.Millisecond
	// patternPeriod is a prime, so that no misplaced segment matches by its size.
	patternPeriod = 65521
)

// pattern is what pings and streams carry. It holds its period twice.
var pattern = func() []byte {
	period := make([]byte, patternPeriod)
	for i := range period {
		period[i] = byte(i * i >> 7)
	}
	return bytes.Repeat(period, 2)
}()

// Transfer is what a [Stream] has delivered.
type Transfer struct {
	Bytes int64
	Took  time.Duration
	// Stall is the longest time in which nothing was delivered.
	Stall time.Duration
}

// Goodput is the rate of delivery.
func (t Transfer) Goodput() netem.Rate { return netem.Rate(float64(t.Bytes) * 8 / t.Took.Seconds()) }

func (t Transfer) String() string {
	return fmt.Sprintf("%d bytes in %v, or %v, stalled for up to %v", t.Bytes, t.Took, t.Goodput(), t.Stall)
}

// Stream is a TCP connection that carries data one way, and checks it.
type Stream struct {
	lab     *Lab
	what    string
	started time.Duration
	close   func()

	mu       sync.Mutex
	transfer Transfer
	lastRead time.Duration
	failure  error
}

// Stream connects to an address of a machine, and sends at up to a rate. Like a
// [Pinger], it runs in the mesh or beneath it, as the address decides.
func (h *Host) Stream(to Machine, address netip.Addr, rate netem.Rate) *Stream {
	l := h.lab
	l.Helper()
	s := &Stream{lab: l, what: fmt.Sprintf("the stream from %s to %v", h.Name, address)}
	client, server := h.Process(vnet.Tuning{}), to.machine().Process(vnet.Tuning{})
	listener, err := server.Listen("tcp4", ":0", false)
	l.Check(err, "listen for "+s.what)
	ctx, cancel := context.WithTimeout(l.Context(), Patience)
	defer cancel()
	conn, err := client.Dial(ctx, netip.AddrPortFrom(address, listener.Addr().(*net.TCPAddr).AddrPort().Port()), netip.Addr{})
	l.Check(err, "open "+s.what)

	s.started, s.lastRead = l.Now(), l.Now()
	var ends sync.WaitGroup
	ends.Go(func() { s.fail(send(conn, rate)) })
	ends.Go(func() { s.fail(s.receive(listener)) })
	s.close = func() {
		client.Kill()
		server.Kill()
		ends.Wait()
	}
	l.stoppers = append(l.stoppers, s.close)
	return s
}

// send does not make up for time that it has lost, so a stall is followed by no long burst.
func send(conn net.Conn, rate netem.Rate) error {
	perPeriod := max(int(float64(rate)/8*writePeriod.Seconds()), 1)
	for offset, tick := 0, time.Tick(writePeriod); ; <-tick {
		for left := perPeriod; left > 0; {
			written, err := conn.Write(pattern[offset:][:min(left, patternPeriod)])
			if err != nil {
				return err
			}
			left, offset = left-written, (offset+written)%patternPeriod
		}
	}
}

func (s *Stream) receive(listener net.Listener) error {
	conn, err := listener.Accept()
	if err != nil {
		return err
	}
	for offset, buffer := 0, make([]byte, patternPeriod); ; {
		size, err := conn.Read(buffer)
		if err != nil {
			return err
		}
		if !bytes.Equal(buffer[:size], pattern[offset:][:size]) {
			return errors.New("its data was changed")
		}
		offset = (offset + size) % patternPeriod
		now := s.lab.Now()
		s.mu.Lock()
		s.transfer.Bytes += int64(size)
		s.transfer.Stall, s.lastRead = max(s.transfer.Stall, now-s.lastRead), now
		s.mu.Unlock()
	}
}

func (s *Stream) fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure == nil {
		s.failure = err
	}
}

// Progress is what has been delivered so far. It fails the test if the connection has broken.
func (s *Stream) Progress() Transfer {
	s.lab.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure != nil {
		s.lab.Errorf("%s broke: %v", s.what, s.failure)
	}
	now := s.lab.Now()
	return Transfer{Bytes: s.transfer.Bytes, Took: now - s.started, Stall: max(s.transfer.Stall, now-s.lastRead)}
}

// Stop returns [Stream.Progress], and resets the connection.
func (s *Stream) Stop() Transfer {
	s.lab.Helper()
	defer s.close()
	return s.Progress()
}
