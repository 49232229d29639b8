//go:build linux

package lab

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

const (
	pingPeriod = 10 * time.Millisecond
	pingSize   = 84
	// maxPings ends a pinger after ten minutes, before its sequence numbers wrap.
	maxPings = 60_000
	// pingGrace is how late a reply may be without counting as lost.
	pingGrace = 2 * time.Second

	echoHeader = 8
	// echoBuffer holds the replies that a long stall lets go at once. The default holds 256.
	echoBuffer = 8 << 20
)

// echoSocket sends ICMP echo requests to one address, in packets of one size.
type echoSocket struct {
	net.PacketConn
	to      *net.UDPAddr
	request icmp.Type
	data    []byte
	buffer  []byte
}

func (h *Host) echoSocket(to netip.Addr, size int) *echoSocket {
	h.lab.t.Helper()
	s := &echoSocket{to: &net.UDPAddr{IP: to.AsSlice()}, request: ipv4.ICMPTypeEcho, buffer: make([]byte, size)}
	family, protocol, header := unix.AF_INET, unix.IPPROTO_ICMP, ipv4.HeaderLen
	if to.Is6() {
		family, protocol, header, s.request = unix.AF_INET6, unix.IPPROTO_ICMPV6, ipv6.HeaderLen, ipv6.ICMPTypeEchoRequest
	}
	s.data = payload()[:size-header-echoHeader]
	h.Do("open a ping socket", func() error {
		fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, protocol)
		if err != nil {
			return err
		}
		file := os.NewFile(uintptr(fd), "ping")
		defer file.Close()
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, echoBuffer); err != nil {
			return err
		}
		s.PacketConn, err = net.FilePacketConn(file)
		return err
	})
	return s
}

// send reports no error, since a ping that cannot leave is simply lost.
func (s *echoSocket) send(sequence int) {
	message := icmp.Message{Type: s.request, Body: &icmp.Echo{Seq: sequence, Data: s.data}}
	if packet, err := message.Marshal(nil); err == nil {
		_, _ = s.WriteTo(packet, s.to)
	}
}

// receive returns the number of the next intact reply. The kernel passes this
// kind of socket nothing but the replies to its own requests.
func (s *echoSocket) receive() (sequence int, err error) {
	for {
		size, _, err := s.ReadFrom(s.buffer)
		if err != nil {
			return 0, err
		}
		if size >= echoHeader && bytes.Equal(s.buffer[echoHeader:size], s.data) {
			return int(binary.BigEndian.Uint16(s.buffer[6:])), nil
		}
	}
}

// Ping sends a single echo request of size bytes, IP header included, and
// reports whether its reply came within the limit.
func (h *Host) Ping(to netip.Addr, size int, limit time.Duration) bool {
	h.lab.t.Helper()
	s := h.echoSocket(to, size)
	defer s.Close()
	s.send(0)
	_ = s.SetReadDeadline(time.Now().Add(limit))
	_, err := s.receive()
	return err == nil
}

// Reach pings until an answer comes, and returns how long that took.
func (h *Host) Reach(to netip.Addr) time.Duration {
	h.lab.t.Helper()
	p := h.Pinger(to)
	defer p.close()
	p.Await(1)
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.firstReply.Sub(p.started).Round(time.Millisecond)
}

// Pinger pings an address 100 times a second.
type Pinger struct {
	host    *Host
	socket  *echoSocket
	started time.Time
	quiet   func()
	close   func()

	mu         sync.Mutex
	pings      []ping
	duplicates int
	firstReply time.Time
	lastReply  time.Time
	silence    time.Duration
}

type ping struct {
	sent time.Time
	// rtt is zero until the reply has come.
	rtt time.Duration
}

// Pings is a pinger's account.
type Pings struct {
	Sent, Lost, Duplicates int
	// Outage is the longest run of lost pings, from the first of them until
	// the next that got through was sent.
	Outage time.Duration
	// Silence is the longest wait from one reply to the next.
	Silence        time.Duration
	MedianRTT, Max time.Duration
}

// LostPercent is from 0 to 100.
func (p Pings) LostPercent() float64 { return 100 * float64(p.Lost) / float64(p.Sent) }

func (p Pings) String() string {
	return fmt.Sprintf("%d pings sent, %d lost, %d duplicated, longest outage %v, round trip median %v, most %v",
		p.Sent, p.Lost, p.Duplicates, p.Outage.Round(time.Millisecond),
		p.MedianRTT.Round(time.Microsecond), p.Max.Round(time.Microsecond))
}

// Pinger starts pinging in the background.
func (h *Host) Pinger(to netip.Addr) *Pinger {
	h.lab.t.Helper()
	p := &Pinger{host: h, socket: h.echoSocket(to, pingSize), started: time.Now()}
	var sender, receiver sync.WaitGroup
	stop := make(chan struct{})
	sender.Go(func() { p.send(stop) })
	receiver.Go(p.receive)
	p.quiet = sync.OnceFunc(func() {
		close(stop)
		sender.Wait()
	})
	p.close = sync.OnceFunc(func() {
		p.quiet()
		_ = p.socket.Close()
		receiver.Wait()
	})
	h.lab.t.Cleanup(p.close)
	return p
}

func (p *Pinger) send(stop <-chan struct{}) {
	ticker := time.NewTicker(pingPeriod)
	defer ticker.Stop()
	for sequence := range maxPings {
		p.mu.Lock()
		p.pings = append(p.pings, ping{sent: time.Now()})
		p.mu.Unlock()
		p.socket.send(sequence)
		select {
		case <-ticker.C:
		case <-stop:
			return
		}
	}
}

func (p *Pinger) receive() {
	for {
		sequence, err := p.socket.receive()
		if err != nil {
			return
		}
		now := time.Now()
		p.mu.Lock()
		if p.firstReply.IsZero() {
			p.firstReply, p.lastReply = now, now
		}
		p.silence, p.lastReply = max(p.silence, now.Sub(p.lastReply)), now
		if sequence >= len(p.pings) || p.pings[sequence].rtt != 0 {
			p.duplicates++
		} else {
			p.pings[sequence].rtt = max(now.Sub(p.pings[sequence].sent), 1)
		}
		p.mu.Unlock()
	}
}

// Await waits for the replies to count pings that are sent from now on.
func (p *Pinger) Await(count int) {
	p.host.lab.t.Helper()
	p.mu.Lock()
	from := len(p.pings)
	p.mu.Unlock()
	what := fmt.Sprintf("%s has %d answers from %v", p.host.Name, count, p.socket.to.IP)
	p.host.lab.WaitFor(Patience+time.Duration(count)*pingPeriod, what, func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return len(roundTrips(p.pings[from:])) >= count
	})
}

// Stop ends the pinging, waits for replies that are on their way, and gives the account.
func (p *Pinger) Stop() Pings { return p.stop(pingGrace) }

// Finish is [Pinger.Stop] for a test that expects no loss. It gives each reply the
// lab's whole [Patience], so that a late one is not taken for a lost one.
func (p *Pinger) Finish() Pings { return p.stop(Patience) }

func (p *Pinger) stop(grace time.Duration) Pings {
	p.quiet()
	stopped := time.Now()
	for !p.settled(grace) && time.Since(stopped) < grace {
		time.Sleep(pingPeriod)
	}
	p.close()

	rtts := roundTrips(p.pings)
	account := Pings{Sent: len(p.pings), Lost: len(p.pings) - len(rtts), Duplicates: p.duplicates, Silence: max(p.silence, stopped.Sub(cmp.Or(p.lastReply, p.started)))}
	if slices.Sort(rtts); len(rtts) > 0 {
		account.MedianRTT, account.Max = rtts[len(rtts)/2], rtts[len(rtts)-1]
	}
	var since time.Time
	for _, ping := range append(p.pings, ping{sent: stopped, rtt: 1}) {
		switch {
		case ping.rtt == 0 && since.IsZero():
			since = ping.sent
		case ping.rtt != 0 && !since.IsZero():
			account.Outage, since = max(account.Outage, ping.sent.Sub(since)), time.Time{}
		}
	}
	return account
}

// settled reports whether every ping is answered or past its grace.
func (p *Pinger) settled(grace time.Duration) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return !slices.ContainsFunc(p.pings, func(p ping) bool { return p.rtt == 0 && time.Since(p.sent) < grace })
}

func roundTrips(pings []ping) (rtts []time.Duration) {
	for _, ping := range pings {
		if ping.rtt != 0 {
			rtts = append(rtts, ping.rtt)
		}
	}
	return rtts
}
