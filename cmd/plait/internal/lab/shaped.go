//go:build linux

package lab

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab/tapwire"
	"github.com/plait-mesh/plait/internal/netem"
)

// tapQueue is how many frames may wait for a wire to read them: more than a TCP window.
const tapQueue = 10_000

var mayRunInRealTime = sync.OnceValue(func() bool { return exec.Command("chrt", "--fifo", "1", "true").Run() == nil })

// atOnce returns a prefix for a command that must not wait for a core. It covers
// all threads, since one in real time would spin on the Go runtime's others.
// Where it falls back on [Promptly], load can add to a wire's delay.
func atOnce() []string {
	if mayRunInRealTime() {
		return []string{"chrt", "--fifo", "1"}
	}
	return Promptly()
}

// ShapedWire joins two hosts with a wire that has these conditions in each
// direction. ARP and neighbour discovery are spared them. Loss and jitter are
// seeded by the segment's place in the lab.
func (l *Lab) ShapedWire(a, b Machine, conditions netem.Conditions) *Segment {
	l.t.Helper()
	program := Build(l.t, "cmd/plait/internal/lab/tapwire/shape")
	s := l.segment()
	near, far := s.port(a), s.port(b)
	nearTAP := near.addTAP()
	defer nearTAP.Close()
	farTAP := far.addTAP()
	defer farTAP.Close()

	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	l.Check(err, "make a wire's control socket")
	ours, theirs := os.NewFile(uintptr(pair[0]), "wire"), os.NewFile(uintptr(pair[1]), "wire")
	defer theirs.Close()
	s.shaper = ours

	command := append(atOnce(), program, "-seed", fmt.Sprint(len(l.segments)))
	process := l.Host("wire").spawn(command, nearTAP, farTAP, theirs)
	l.t.Cleanup(func() {
		_ = ours.Close()
		if result := process.Wait(); result.Code != 0 {
			l.t.Errorf("the wire between %s and %s broke: %v", near.host.Name, far.host.Name, result)
		}
	})
	s.raise(near, far)
	s.Shape(conditions)
	return s
}

// SlowWire is a [Lab.ShapedWire] with only delay and jitter.
func (l *Lab) SlowWire(a, b Machine, delay, jitter time.Duration) *Segment {
	l.t.Helper()
	return l.ShapedWire(a, b, netem.Conditions{Delay: delay, Jitter: jitter})
}

// addTAP creates the port's interface, which lasts while the file is open anywhere.
// It has no offloads, so it passes packets one by one.
func (p *Port) addTAP() (tap *os.File) {
	p.host.lab.t.Helper()
	p.host.Do("add a TAP device", func() error {
		request, err := unix.NewIfreq(p.Name)
		if err != nil {
			return err
		}
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		if err != nil {
			return err
		}
		if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
			_ = unix.Close(fd)
			return err
		}
		tap = os.NewFile(uintptr(fd), p.Name)
		return netlink.LinkSetTxQLen(device(p.Name), tapQueue)
	})
	return tap
}

// Shape replaces the conditions of a [Lab.ShapedWire], in both directions.
// Packets that are already on their way arrive as they would have.
func (s *Segment) Shape(conditions netem.Conditions) {
	s.lab.t.Helper()
	for _, p := range s.ports {
		s.ShapeTo(p.host, conditions)
	}
}

// ShapeTo is [Segment.Shape] for the packets that travel to one host.
func (s *Segment) ShapeTo(m Machine, conditions netem.Conditions) {
	s.lab.t.Helper()
	s.command(m, tapwire.Command{Conditions: &conditions})
}

// Stall makes a [Lab.ShapedWire] hold packets in both directions, from now for
// the given time, and lose none. It returns at once.
func (s *Segment) Stall(length time.Duration) {
	s.lab.t.Helper()
	for _, p := range s.ports {
		s.StallTo(p.host, length)
	}
}

// StallTo is [Segment.Stall] for the packets that travel to one host.
func (s *Segment) StallTo(m Machine, length time.Duration) {
	s.lab.t.Helper()
	s.command(m, tapwire.Command{Stall: length})
}

// command returns once a change to the direction towards a host is in force.
func (s *Segment) command(to Machine, command tapwire.Command) {
	l := s.lab
	l.t.Helper()
	if s.shaper == nil {
		l.t.Fatalf("segment %v takes no conditions; make it with ShapedWire", s.IPv6)
	}
	command.To = slices.Index(s.ports, s.Port(to))
	doing := "change the wire to " + to.host().Name
	l.Check(s.shaper.SetDeadline(time.Now().Add(Patience)), doing)
	l.Check(json.NewEncoder(s.shaper).Encode(command), doing)
	_, err := s.shaper.Read(make([]byte, 1))
	l.Check(err, doing)
}
