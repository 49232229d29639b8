//go:build linux

package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

const (
	// stormPatience is for up to 100 daemons. On one machine, the work grows with their square.
	stormPatience = time.Minute
	stormMemory   = 60e6
	// stormPairs may shake hands at once, which is all of them among 100 daemons.
	stormPairs = 5000
)

// TestStorm is small unless PLAIT_STORM is "full" or a number of daemons.
func TestStorm(t *testing.T) {
	size, frozenFor := 12, 7*time.Second
	setting := os.Getenv("PLAIT_STORM")
	if setting == "full" {
		size, frozenFor = 100, 30*time.Second
	} else if number, err := strconv.Atoi(setting); err == nil {
		size, frozenFor = max(number-number%2, size), 30*time.Second
	}
	patience := max(stormPatience, stormPatience*time.Duration(size*size)/(100*100))
	deadline := patience
	if setting == "full" {
		deadline /= 4
	}
	l := newLab(t)
	nodes := sparseMesh(l, size)
	defer killAll(nodes)
	peak, ahead := 0, min(size/2, stormPairs/size)
	// By the deadline, routes must lead from each node to each other, and each node must
	// have pinged one. Then many pairs ping, which puts a handshake for each on one machine.
	settle := func(event string, start time.Time) {
		t.Helper()
		l.WaitFor(patience, "routes join every pair", func() bool { return routesJoinAllPairs(t.Context(), nodes) })
		pingAhead(l, nodes, size/2, size/2, patience)
		routed := time.Since(start).Round(time.Millisecond)
		pingAhead(l, nodes, 1, ahead, patience)
		pinged := time.Since(start).Round(time.Millisecond)
		usage := meanUsage(nodes)
		peak = max(peak, usage.PeakMemory)
		t.Logf("%s: every pair was reachable after %v; %d pairs had exchanged a ping after %v; each daemon has run for %v; peak memory %.1f MB",
			event, routed, min(size*ahead, size*(size-1)/2), pinged, usage.CPU.Round(time.Millisecond), float64(peak)/1e6)
		if routed > deadline {
			t.Errorf("that is past the deadline of %v", deadline)
		}
	}

	settle("start", startAtOnce(l, nodes))
	killAll(nodes)
	settle("restart", startAtOnce(l, nodes))

	for i := 0; i < size; i += 4 {
		nodes[i].Freeze()
	}
	time.Sleep(frozenFor)
	start := time.Now()
	for i := 0; i < size; i += 4 {
		nodes[i].Thaw()
	}
	settle("thaw", start)

	if setting != "" {
		const rest = 20 * time.Second
		time.Sleep(rest)
		before := meanUsage(nodes)
		time.Sleep(rest)
		after := meanUsage(nodes)
		t.Logf("at rest: each daemon takes %.2f%% of a core, and %.1f MB", 100*float64(after.CPU-before.CPU)/float64(rest), float64(after.Memory)/1e6)
	}

	// A binary with the race detector takes several times the memory.
	if info := nodes[0].Run("go", "version", "-m", lab.Binary(t)); peak > stormMemory && !strings.Contains(info, "-race=true") {
		t.Errorf("a daemon has passed %.0f MB", stormMemory/1e6)
	}
}

// meanUsage has the daemons' mean processor time and memory, and their highest peak.
func meanUsage(nodes []*lab.Node) (mean lab.Usage) {
	for _, n := range nodes {
		usage := n.Usage()
		mean.CPU += usage.CPU / time.Duration(len(nodes))
		mean.Memory += usage.Memory / len(nodes)
		mean.PeakMemory = max(mean.PeakMemory, usage.PeakMemory)
	}
	return mean
}

// startAtOnce holds the daemons back behind a lock, and returns when it let them
// go. One after another, the first would run for seconds before the last.
func startAtOnce(l *lab.Lab, nodes []*lab.Node) time.Time {
	gate, err := os.Create(l.Path("gate"))
	l.Check(err, "make the gate")
	defer gate.Close()
	l.Check(syscall.Flock(int(gate.Fd()), syscall.LOCK_EX), "shut the gate")
	for _, n := range nodes {
		n.Prefix = []string{"flock", "--shared", "--no-fork", gate.Name()}
		n.Launch()
	}
	start := time.Now()
	l.Check(syscall.Flock(int(gate.Fd()), syscall.LOCK_UN), "open the gate")
	l.AwaitReady(nodes...)
	return start
}

func killAll(nodes []*lab.Node) {
	running := slices.DeleteFunc(slices.Clone(nodes), func(n *lab.Node) bool { return n.Process == nil || !n.Running() })
	for _, n := range running {
		n.Signal(syscall.SIGKILL)
	}
	for _, n := range running {
		n.Wait()
	}
}

// sparseMesh is a ring with a chord from every other node: three links a node.
func sparseMesh(l *lab.Lab, size int) []*lab.Node {
	names := make([]string, size)
	for i := range names {
		names[i] = fmt.Sprint("n", i)
	}
	nodes, random := l.Ring(names...), rand.New(rand.NewPCG(1, 2))
	for i := 0; i < size; i += 2 {
		// An odd step ends at a node with no chord of its own, so no two coincide.
		l.Link(nodes[i], nodes[(i+3+2*random.IntN(size/2-2))%size])
	}
	return nodes
}

// routesJoinAllPairs follows the daemons' routes from each node to each other. It
// asks the sockets itself, as a hundred commands would load the machine.
func routesJoinAllPairs(ctx context.Context, nodes []*lab.Node) bool {
	via := map[[2]string]string{}
	for _, n := range nodes {
		routes, err := control.Get[[]status.Route](ctx, control.Client{Socket: n.Path("plait.sock")}, "routes")
		for _, route := range routes {
			via[[2]string{n.Name, route.Destination}] = route.Via
		}
		// A route bears a name once the member's record, with its addresses and key, has come too.
		if err != nil || slices.ContainsFunc(nodes, func(to *lab.Node) bool { return to != n && via[[2]string{n.Name, to.Name}] == "" }) {
			return false
		}
	}
	for pair := range via {
		for hops := 0; pair[0] != pair[1]; hops++ {
			if pair[0] = via[pair]; hops == len(nodes) {
				return false
			}
		}
	}
	return true
}

// pingAhead returns once each node has had answers from those that are first to last places ahead on the ring.
func pingAhead(l *lab.Lab, nodes []*lab.Node, first, last int, patience time.Duration) {
	var rolls sync.WaitGroup
	absent := make([][]netip.Addr, len(nodes))
	for i, n := range nodes {
		var socket *icmp.PacketConn
		n.Do("open a ping socket", func() (err error) {
			socket, err = icmp.ListenPacket("udp4", "0.0.0.0")
			return err
		})
		for k := first; k <= last; k++ {
			absent[i] = append(absent[i], nodes[(i+k)%len(nodes)].IPv4)
		}
		rolls.Go(func() { absent[i] = callRoll(socket, absent[i], patience) })
	}
	rolls.Wait()
	for i, n := range nodes {
		if len(absent[i]) > 0 {
			l.Check(fmt.Errorf("no answer from %v", absent[i]), n.Name+": ping")
		}
	}
}

// callRoll pings the addresses every 5 s until each has answered, and
// returns those that never do. It closes the socket.
func callRoll(socket *icmp.PacketConn, absent []netip.Addr, patience time.Duration) []netip.Addr {
	defer socket.Close()
	request, _ := (&icmp.Message{Type: ipv4.ICMPTypeEcho, Body: &icmp.Echo{}}).Marshal(nil)
	buffer := make([]byte, 100)
	for start := time.Now(); len(absent) > 0 && time.Since(start) < patience; {
		for _, address := range absent {
			_, _ = socket.WriteTo(request, &net.UDPAddr{IP: address.AsSlice()}) // one that cannot leave is lost
		}
		_ = socket.SetReadDeadline(time.Now().Add(5 * time.Second))
		for len(absent) > 0 {
			_, from, err := socket.ReadFrom(buffer)
			if err != nil {
				break
			}
			absent = slices.DeleteFunc(absent, func(a netip.Addr) bool { return a == from.(*net.UDPAddr).AddrPort().Addr().Unmap() })
		}
	}
	return absent
}
