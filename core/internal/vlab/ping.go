package vlab

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
)

const (
	pingPeriod = 10 * time.Millisecond
	pingSize   = 84
	// maxPings ends a pinger. At the usual rate that is after nearly three hours.
	maxPings = 1 << 20
	// pingGrace is how long Stop waits for late replies.
	pingGrace = 2 * time.Second
)

// PingOptions shape a [Pinger].
type PingOptions struct {
	// Every is 10 ms if it is zero.
	Every time.Duration
	// Size includes the IP header, and is at least 32. Zero means 84.
	Size int
}

// Pings is what became of a [Pinger]'s requests.
type Pings struct {
	Sent, Lost, Duplicates int
	// Silence is the longest time with no reply, from the first request to the
	// last. On a perfect link it is the time between pings.
	Silence time.Duration
	// Min, Median and Max are round trips.
	Min, Median, Max time.Duration
}

func (p Pings) String() string {
	return fmt.Sprintf("%d pings, %d lost, %d duplicated, silent for up to %v, round trip %v/%v/%v",
		p.Sent, p.Lost, p.Duplicates, p.Silence, p.Min, p.Median, p.Max)
}

// Pinger pings an address at a steady rate.
type Pinger struct {
	host        *Host
	to          netip.Addr
	options     PingOptions
	echo        *vnet.Echo
	stopSending func()

	mu         sync.Mutex
	pings      []ping
	answered   int
	duplicates int
	lastReply  time.Duration // or the start
	silence    time.Duration
}

type ping struct{ sent, roundTrip time.Duration }

// Pinger starts to ping 100 times a second. The address may be a node's, one in a
// node's subnet, or one on the network beneath, such as [vnet.Network.Bare] returns.
func (h *Host) Pinger(to netip.Addr) *Pinger { return h.PingerWith(to, PingOptions{}) }

// PingerWith is [Host.Pinger] at another rate or size.
func (h *Host) PingerWith(to netip.Addr, options PingOptions) *Pinger {
	p := h.newPinger(to, options)
	p.stopSending = h.lab.every(p.options.Every, p.send)
	return p
}

func (h *Host) newPinger(to netip.Addr, options PingOptions) *Pinger {
	options = PingOptions{cmp.Or(options.Every, pingPeriod), cmp.Or(options.Size, pingSize)}
	p := &Pinger{host: h, to: to, options: options, lastReply: h.lab.Now()}
	p.echo = h.Echo(p.receive)
	return p
}

func (p *Pinger) send() (more bool) {
	p.mu.Lock()
	number := len(p.pings)
	p.pings = append(p.pings, ping{sent: p.host.lab.Now()})
	p.mu.Unlock()
	payload := binary.BigEndian.AppendUint32(make([]byte, 0, p.options.Size), uint32(number))
	_ = p.echo.Send(p.to, append(payload, p.filling()...)) // a ping that cannot leave is lost
	return number+1 < maxPings
}

func (p *Pinger) filling() []byte { return pattern[:p.options.Size-vnet.EchoOverhead-4] }

func (p *Pinger) receive(payload []byte) {
	if len(payload) < 4 || !bytes.Equal(payload[4:], p.filling()) {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	now, request := p.host.lab.Now(), &p.pings[binary.BigEndian.Uint32(payload)]
	if request.roundTrip != 0 {
		p.duplicates++
		return
	}
	request.roundTrip = now - request.sent
	p.answered++
	p.silence, p.lastReply = max(p.silence, now-p.lastReply), now
}

// Answered counts the pings that have had a reply so far.
func (p *Pinger) Answered() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.answered
}

// Await waits for so many more replies, and returns how long that took.
func (p *Pinger) Await(count int) time.Duration {
	p.host.lab.Helper()
	goal := p.Answered() + count
	what := fmt.Sprintf("%s has %d more replies from %v", p.host.Name, count, p.to)
	return p.host.lab.WaitFor(Patience+time.Duration(count)*p.options.Every, what, func() bool { return p.Answered() >= goal })
}

// Stop ends the pings, and waits up to 2 s for the replies that are missing.
func (p *Pinger) Stop() Pings { return p.stop(pingGrace) }

// StopNow is [Pinger.Stop] with no wait.
func (p *Pinger) StopNow() Pings { return p.stop(0) }

// Finish is [Pinger.Stop] with [Patience], for a link that may hold replies for long.
func (p *Pinger) Finish() Pings { return p.stop(Patience) }

func (p *Pinger) stop(grace time.Duration) Pings {
	p.stopSending()
	poll(grace, func() bool { return p.Answered() == len(p.pings) })
	p.echo.Close()
	pings := Pings{
		Sent: len(p.pings), Lost: len(p.pings) - p.answered, Duplicates: p.duplicates,
		Silence: max(p.silence, p.pings[len(p.pings)-1].sent-p.lastReply),
	}
	var trips []time.Duration
	for _, request := range p.pings {
		if request.roundTrip != 0 {
			trips = append(trips, request.roundTrip)
		}
	}
	if slices.Sort(trips); len(trips) > 0 {
		pings.Min, pings.Median, pings.Max = trips[0], trips[len(trips)/2], trips[len(trips)-1]
	}
	return pings
}

// ExpectNoLoss finishes, and fails the test unless each ping was answered once.
func (p *Pinger) ExpectNoLoss() Pings {
	p.host.lab.Helper()
	pings := p.Finish()
	if pings.Lost > 0 || pings.Duplicates > 0 {
		p.host.lab.Errorf("from %s to %v: %v", p.host.Name, p.to, pings)
	}
	return pings
}

// Ping sends a single request of size bytes, IP header included, and reports
// whether its reply came within the limit.
func (h *Host) Ping(to netip.Addr, size int, limit time.Duration) bool {
	p := h.newPinger(to, PingOptions{Size: size})
	defer p.echo.Close()
	p.send()
	_, answered := poll(limit, func() bool { return p.Answered() > 0 })
	return answered
}

// Reach pings until an answer comes, and returns how long that took.
func (h *Host) Reach(to netip.Addr) time.Duration {
	h.lab.Helper()
	p := h.Pinger(to)
	defer p.StopNow()
	return p.Await(1)
}
