//go:build linux

package main

import (
	"crypto/rand"
	"io"
	"net"
	"net/netip"
	"strconv"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/internal/netem"
)

const (
	stallRun  = 22 * time.Second
	thriftRun = 30 * time.Second
	// settling is the time that a contender has to notice loss.
	settling     = 10 * time.Second
	lossSeconds  = 10
	queueSeconds = 80
	floodSeconds = 30
)

var (
	fortyMilliseconds = netem.Conditions{Delay: 20 * time.Millisecond}
	stalling          = layout{wire: fortyMilliseconds, alone: "stall"}
	jumping           = layout{wire: fortyMilliseconds, alone: "jump"}
	withDetour        = layout{wire: netem.Conditions{Delay: 5 * time.Millisecond, Rate: 10 * netem.Mbps}, detour: true}
	bloated           = layout{wire: netem.Conditions{Delay: 5 * time.Millisecond, Rate: 5 * netem.Mbps, Queue: 2 * time.Second}, detour: true}
)

var poorLinkRows = []row{
	{
		name: "stall", title: "Stalls of 1 s in every 10: longest silence", unit: "s", layout: stalling,
		measure:   func(tr *track) float64 { return tr.throughStalls().Silence.Seconds() },
		lowerWins: true, targets: []target{times(1.3, veth)},
	},
	{
		name: "stall", title: "The same: pings lost", unit: "%", layout: stalling,
		measure:   func(tr *track) float64 { return tr.throughStalls().LostPercent() },
		lowerWins: true, targets: []target{{factor: 0}},
	},
	{
		name: "jump", title: "A round trip that jumps from 40 ms to 1.2 s: pings lost", unit: "%", layout: jumping, measure: (*track).throughJump,
		lowerWins: true, targets: []target{{factor: 0}},
	},
	{
		name: "thrift", title: "A ping a second, all bytes on the wire", unit: "B/s", layout: layout{alone: "thrift"}, measure: (*track).costOfAPing,
		lowerWins: true, targets: []target{{factor: 700}},
	},
	{
		name: "detour", title: "TCP on 10 Mb/s that lose 20%, beside a clean path", unit: "Mb/s", layout: withDetour, measure: (*track).besideLoss,
		targets: []target{{factor: 8}},
	},
	{
		name: "queue", title: "Route changes in 80 s of TCP on 5 Mb/s with a 2 s queue", unit: "count", layout: bloated, measure: (*track).routeChanges,
		lowerWins: true, onlyPlait: true, targets: []target{{factor: 1}},
	},
	{
		name: "bystander", title: "Pings lost beside eight streams to another neighbour's 10 Mb/s htb class", unit: "%",
		layout: layout{relayed: true, alone: "bystander"}, measure: (*track).bystanderLoss,
		lowerWins: true, targets: []target{{factor: 0.5}},
	},
}

func (tr *track) shape(edit func(*netem.Conditions)) {
	conditions := tr.wire
	edit(&conditions)
	tr.Between(tr.client(), tr.server()).Shape(conditions)
}

// pingThrough pings while the wire has other conditions.
func (tr *track) pingThrough(edit func(*netem.Conditions), length time.Duration) lab.Pings {
	ping := tr.client().Pinger(tr.target)
	ping.Await(100)
	tr.shape(edit)
	time.Sleep(length)
	return ping.Stop()
}

func (tr *track) throughStalls() lab.Pings {
	if tr.pings == nil {
		tr.pings = new(tr.pingThrough(func(c *netem.Conditions) { c.Stall, c.Every = time.Second, 10*time.Second }, stallRun))
	}
	return *tr.pings
}

func (tr *track) throughJump() float64 {
	return tr.pingThrough(func(c *netem.Conditions) { c.Delay = 600 * time.Millisecond }, settling).LostPercent()
}

func (tr *track) costOfAPing() float64 {
	ping := tr.client().Spawn("ping", "-n", "-c", "100", tr.target.String())
	defer ping.Kill()
	time.Sleep(calmDown)
	return tr.port(0, 1).BytesPerSecond(thriftRun)
}

// besideLoss does without iperf3, whose exchange of results may never end on such a link.
func (tr *track) besideLoss() float64 {
	tr.pingThrough(func(c *netem.Conditions) { c.Loss = 0.2 }, settling)
	listener := tr.server().ListenTCP(netip.AddrPortFrom(tr.target, loadPort))
	defer listener.Close()
	conn, err := tr.client().Connect("tcp", listener.Addr().(*net.TCPAddr).AddrPort(), lab.Patience)
	tr.Check(err, "connect")
	defer conn.Close()
	end := time.Now().Add(lossSeconds * time.Second)
	_, _ = conn.SetDeadline(end), listener.SetDeadline(end)
	go func() { _, _ = io.Copy(conn, rand.Reader) }() // which the deadline ends
	far, err := listener.Accept()
	if err != nil {
		return 0
	}
	defer far.Close()
	_ = far.SetDeadline(end)
	arrived, _ := io.Copy(io.Discard, far)
	return float64(arrived) * 8 / 1e6 / lossSeconds
}

func (tr *track) routeChanges() (changes float64) {
	client, server := tr.nodes[0], tr.nodes[1]
	time.Sleep(calmDown)
	via, end := client.RouteTo(server).Via, time.Now().Add(queueSeconds*time.Second)
	defer tr.load(queueSeconds, "--congestion", "cubic")()
	for ; time.Now().Before(end); time.Sleep(100 * time.Millisecond) {
		if now := client.RouteTo(server).Via; now != via {
			via, changes = now, changes+1
		}
	}
	return changes
}

// bystanderLoss has the relay send the streams to the server, and the pings to the client.
func (tr *track) bystanderLoss() float64 {
	relay := tr.hosts[1]
	tr.port(1, 2).Throttle(10)
	relay.Reach(tr.origin)
	ping := relay.Pinger(tr.origin)
	tr.server().Spawn("iperf3", "--server", "--forceflush", "--port", iperfPort).AwaitLog("listening")
	relay.Spawn("iperf3", "--client", tr.target.String(), "--port", iperfPort, "--time", strconv.Itoa(floodSeconds), "--parallel", "8", "--congestion", "cubic")
	time.Sleep(floodSeconds * time.Second)
	return ping.Stop().LostPercent()
}
