//go:build linux

package main

import (
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

const (
	loadPort    = 5201
	smallPacket = 64
	jumboMTU    = 9000
	// warmUp is the seconds at the start of a load that do not count.
	warmUp = 1
	// calmDown lets pass the seconds after traffic in which links are probed closely.
	calmDown = 5 * time.Second
	// pluginStrategy is the example plugin, which stands for all of them.
	pluginStrategy = "avoid"
)

var iperfPort = strconv.Itoa(loadPort)

// row is one thing to measure.
type row struct {
	// name selects the row on the command line, along with others of that name.
	name, title, unit string
	layout            layout
	measure           func(*track) float64
	// lowerWins turns the targets from floors into ceilings.
	lowerWins bool
	// ofDaemons is set where the bare wire has nothing to measure.
	ofDaemons bool
	// onlyPlait is set where no rival has a part in the target.
	onlyPlait bool
	targets   []target
}

// target is what Plait should reach: a factor times a rival's figure.
type target struct {
	factor float64
	// With no rival, the factor is itself the limit.
	rival string
	// row is the title of another row to take the rival's figure from.
	row string
}

func times(factor float64, rival string) target { return target{factor: factor, rival: rival} }

// rows are measured in this order. So memory is read after the loads, and loss comes last.
var rows = slices.Concat([]row{
	{
		name: "ping", title: "Ping, idle", unit: "µs", measure: (*track).roundTrip,
		lowerWins: true, targets: []target{times(1, nebula)},
	},
	{
		name: "idle", title: "Processor time, idle", unit: "% of a core", measure: (*track).idleShare,
		lowerWins: true, onlyPlait: true, targets: []target{{factor: 0.5}},
	},
	{
		name: "stream", title: "One TCP stream", unit: "Mb/s", measure: throughput(),
		targets: []target{times(1.3, nebula), times(1.8, wireguard)},
	},
	{
		name: "streams", title: "Eight TCP streams", unit: "Mb/s", measure: throughput("--parallel", "8"),
		targets: []target{times(1.1, nebula)},
	},
	{
		name: "duplex", title: "Both directions at once", unit: "Mb/s", measure: throughput("--bidir"),
		targets: []target{times(1.1, nebula)},
	},
	{
		name: "packets", title: "64-byte UDP datagrams delivered", unit: "thousands/s", measure: (*track).packetRate,
		targets: []target{times(1.2, nebula)},
	},
	{
		name: "busy-ping", title: "Ping beside a TCP stream", unit: "µs", measure: (*track).busyRoundTrip,
		lowerWins: true, targets: []target{times(1, nebula)},
	},
	{
		name: "memory", title: "Peak resident memory", unit: "MB", measure: (*track).peakMemory,
		lowerWins: true, ofDaemons: true, targets: []target{{factor: 40}},
	},
	{
		name: "loss", title: "One TCP stream, 1% loss", unit: "Mb/s", measure: (*track).lossyThroughput,
		targets: []target{times(1, nebula)},
	},
	{
		name: "relayed", title: "One TCP stream through a relay", unit: "Mb/s", measure: throughput(),
		layout: layout{relayed: true}, targets: []target{times(4.5, nebula), times(3, wireguard)},
	},
}, pathRows(false), pathRows(true), strategyRows("gossip", "tree", "tcup", "swap", "peis", pluginStrategy), poorLinkRows, multipathRows)

// pathRows hold a narrow and a wide path to the usual one.
func pathRows(relayed bool) []row {
	title := "One TCP stream, path MTU "
	if relayed {
		title = "Through a relay, MTU of the far link "
	}
	path := func(mtu int, targets ...target) row {
		return row{
			name: "mtu", title: title + strconv.Itoa(mtu), unit: "Mb/s", measure: throughput(),
			layout: layout{relayed: relayed, mtu: mtu}, onlyPlait: true, targets: targets,
		}
	}
	usual := path(1500)
	of := func(factor float64) target { return target{factor: factor, rival: plait, row: usual.title} }
	return []row{path(1280, of(0.75)), usual, path(jumboMTU, of(1.25))}
}

// strategyRows holds each strategy to the first.
func strategyRows(strategies ...string) (rows []row) {
	for _, strategy := range strategies {
		r := row{
			name: "strategies", title: "Relayed by " + strategy, unit: "Mb/s", measure: throughput(),
			layout: layout{relayed: true, strategy: strategy}, onlyPlait: true,
		}
		if strategy == pluginStrategy {
			r.title = "Relayed by a plugin"
		}
		if len(rows) > 0 {
			r.targets = []target{{factor: 0.95, rival: plait, row: rows[0].title}}
		}
		rows = append(rows, r)
	}
	return rows
}

func (r row) appliesTo(contender string) bool {
	if r.onlyPlait {
		return contender == plait
	}
	return !r.ofDaemons || contender != veth
}

// received is what iperf3 says arrived in one direction.
type received struct {
	Bytes, Seconds float64
}

func (r received) perSecond() float64 {
	if r.Seconds == 0 {
		return 0
	}
	return r.Bytes / r.Seconds
}

// load starts iperf3, and returns a function that waits for the bytes a second that it delivered.
func (tr *track) load(seconds int, flags ...string) (wait func() float64) {
	server := tr.server().Spawn("iperf3", "--server", "--one-off", "--forceflush", "--port", iperfPort, "--interval", "0")
	server.AwaitLog("listening")
	client := tr.client().Spawn(append([]string{
		"iperf3", "--client", tr.target.String(), "--port", iperfPort, "--time", strconv.Itoa(seconds), "--interval", "0", "--json",
	}, flags...)...)
	return func() float64 {
		result := client.WaitFor(time.Duration(seconds)*time.Second + lab.Patience)
		var outcome struct {
			Error string
			End   struct {
				Forward received `json:"sum_received"`
				Reverse received `json:"sum_received_bidir_reverse"`
			}
		}
		if err := json.Unmarshal([]byte(result.Stdout), &outcome); err != nil || outcome.Error != "" || outcome.End.Forward.Seconds == 0 {
			tr.t.Fatalf("iperf3 gave no figure (version 3.11 or later is needed): %v", result)
		}
		server.Wait()
		return outcome.End.Forward.perSecond() + outcome.End.Reverse.perSecond()
	}
}

func (tr *track) warmLoad(flags ...string) float64 {
	return tr.load(tr.seconds, append([]string{"--omit", strconv.Itoa(warmUp)}, flags...)...)()
}

func throughput(flags ...string) func(*track) float64 {
	return func(tr *track) float64 { return tr.warmLoad(flags...) * 8 / 1e6 }
}

func (tr *track) lossyThroughput() float64 {
	tr.Between(tr.client(), tr.server()).Drop(lab.Randomly(0.01))
	return throughput()(tr)
}

func (tr *track) packetRate() float64 {
	return tr.warmLoad("--udp", "--bitrate", "0", "--length", strconv.Itoa(smallPacket)) / smallPacket / 1e3
}

var pingTime = regexp.MustCompile(`time=([0-9.]+) ms`)

// roundTrip uses ping for its kernel timestamps. At 10 ms or less, ping would spin on a core.
func (tr *track) roundTrip() float64 {
	result := tr.client().Try("ping", "-n", "-i", "0.02", "-w", strconv.Itoa(tr.seconds), tr.target.String())
	var microseconds []float64
	for _, match := range pingTime.FindAllStringSubmatch(result.Stdout, -1) {
		if milliseconds, err := strconv.ParseFloat(match[1], 64); err == nil {
			microseconds = append(microseconds, milliseconds*1e3)
		}
	}
	if len(microseconds) == 0 {
		tr.t.Fatalf("ping got no answer: %v", result)
	}
	return median(microseconds)
}

func (tr *track) busyRoundTrip() float64 {
	wait := tr.load(tr.seconds + 1)
	port := tr.port(0, 1)
	_, before := port.Bytes()
	tr.Wait("the stream is running", func() bool {
		_, sent := port.Bytes()
		return sent > before+4<<20
	})
	defer wait()
	return tr.roundTrip()
}

// idleShare and peakMemory give the worst of the daemons.
func (tr *track) idleShare() float64 {
	time.Sleep(calmDown)
	before, start := tr.usage(), time.Now()
	time.Sleep(time.Duration(tr.seconds) * time.Second)
	var most time.Duration
	for i, after := range tr.usage() {
		most = max(most, after.CPU-before[i].CPU)
	}
	return 100 * most.Seconds() / time.Since(start).Seconds()
}

func (tr *track) peakMemory() float64 {
	// Without this, the row alone would measure a daemon that has hardly worked.
	tr.load(1, "--parallel", "8")()
	most := slices.MaxFunc(tr.usage(), func(a, b lab.Usage) int { return a.PeakMemory - b.PeakMemory })
	return float64(most.PeakMemory) / 1e6
}

func (tr *track) usage() (all []lab.Usage) {
	for _, daemon := range tr.daemons {
		all = append(all, daemon.Usage())
	}
	return all
}
