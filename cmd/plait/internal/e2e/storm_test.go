//go:build linux

package e2e

import (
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

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

const (
	stormGoal   = 15 * time.Second
	stormMemory = 60e6
)

// TestStorm is small unless PLAIT_STORM is "full" or a number of daemons.
func TestStorm(t *testing.T) {
	size, frozenFor, deadline := 12, 7*time.Second, 4*stormGoal
	if setting := os.Getenv("PLAIT_STORM"); setting == "full" {
		size, frozenFor, deadline = 100, 30*time.Second, stormGoal
	} else if number, err := strconv.Atoi(setting); err == nil {
		size = max(number-number%2, size)
	}
	l := newLab(t)
	nodes := sparseMesh(l, size)
	peak := 0
	settle := func(event string, start time.Time) {
		t.Helper()
		reachAllPairs(l, nodes)
		took, cpu, downs := time.Since(start).Round(time.Millisecond), time.Duration(0), 0
		for _, n := range nodes {
			usage := n.Usage()
			peak, cpu, downs = max(peak, usage.PeakMemory), cpu+usage.CPU, downs+strings.Count(n.Log(), "link down")
		}
		t.Logf("%s: all %d pairs had answered a ping after %v; since their start the daemons have used %v of CPU and lost %d links; peak memory %.1f MB",
			event, size*(size-1), took, cpu.Round(time.Millisecond), downs, float64(peak)/1e6)
		if took > deadline {
			t.Errorf("that is past the deadline of %v", deadline)
		}
	}

	start := time.Now()
	l.Start(nodes...)
	settle("start", start)

	start = time.Now()
	for _, n := range nodes {
		n.Signal(syscall.SIGKILL)
	}
	for _, n := range nodes {
		n.Wait()
	}
	l.Start(nodes...)
	settle("restart", start)

	for i := 0; i < size; i += 4 {
		nodes[i].Freeze()
	}
	time.Sleep(frozenFor)
	start = time.Now()
	for i := 0; i < size; i += 4 {
		nodes[i].Thaw()
	}
	settle("thaw", start)

	// A binary with the race detector takes several times the memory.
	if info := nodes[0].Run("go", "version", "-m", lab.Binary(t)); peak > stormMemory && !strings.Contains(info, "-race=true") {
		t.Errorf("a daemon has passed %.0f MB", stormMemory/1e6)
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

// reachAllPairs returns once each node has had an answer to a ping from every other.
func reachAllPairs(l *lab.Lab, nodes []*lab.Node) {
	var rolls sync.WaitGroup
	absent := make([][]netip.Addr, len(nodes))
	for i, n := range nodes {
		var socket *icmp.PacketConn
		n.Do("open a ping socket", func() (err error) {
			socket, err = icmp.ListenPacket("udp4", "0.0.0.0")
			return err
		})
		for _, other := range slices.Concat(nodes[i+1:], nodes[:i]) {
			absent[i] = append(absent[i], other.IPv4)
		}
		rolls.Go(func() { absent[i] = callRoll(socket, absent[i]) })
	}
	rolls.Wait()
	for i, n := range nodes {
		if len(absent[i]) > 0 {
			l.Check(fmt.Errorf("no answer from %v", absent[i]), n.Name+": ping every node")
		}
	}
}

// callRoll pings the addresses once a second until each has answered, and
// returns those that never do. It closes the socket.
func callRoll(socket *icmp.PacketConn, absent []netip.Addr) []netip.Addr {
	defer socket.Close()
	request, _ := (&icmp.Message{Type: ipv4.ICMPTypeEcho, Body: &icmp.Echo{}}).Marshal(nil)
	buffer := make([]byte, 100)
	for start := time.Now(); len(absent) > 0 && time.Since(start) < 4*stormGoal; {
		for _, address := range absent {
			_, _ = socket.WriteTo(request, &net.UDPAddr{IP: address.AsSlice()}) // one that cannot leave is lost
		}
		_ = socket.SetReadDeadline(time.Now().Add(time.Second))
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
