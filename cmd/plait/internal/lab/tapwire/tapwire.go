//go:build linux

package tapwire

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/internal/netem"
)

// batch is how many frames one direction moves before the other has its turn.
const batch = 32

// Command changes one direction of a wire. It travels as JSON, in one datagram,
// and one byte comes back when it is in force.
type Command struct {
	// To is the end that the direction leads to: 0 or 1.
	To int
	// Conditions, if set, replace those in force.
	Conditions *netem.Conditions
	// Stall holds packets once, for this long.
	Stall time.Duration
}

// Run serves two non-blocking TAP devices and a SOCK_SEQPACKET socket of commands,
// until that socket is closed. Both directions begin perfect, and the seed
// decides their loss and jitter.
func Run(taps [2]int, control int, seed uint64) error {
	w := wire{control: control, epoch: time.Now()}
	for to := range taps {
		w.directions[to] = direction{from: taps[1-to], to: taps[to], shaper: netem.NewShaper(2*seed + uint64(to))}
	}
	polled := []unix.PollFd{
		{Fd: int32(w.directions[0].from), Events: unix.POLLIN},
		{Fd: int32(w.directions[1].from), Events: unix.POLLIN},
		{Fd: int32(control), Events: unix.POLLIN},
	}
	for {
		if err := w.wait(polled); err != nil {
			return err
		}
		for i := range w.directions {
			d := &w.directions[i]
			if polled[i].Revents != 0 {
				if err := d.receive(w.now()); err != nil {
					return err
				}
			}
			d.deliver(w.now())
		}
		if polled[2].Revents != 0 {
			if open, err := w.obey(); !open {
				return err
			}
		}
	}
}

type wire struct {
	directions [2]direction
	control    int
	epoch      time.Time
}

func (w *wire) now() time.Duration { return time.Since(w.epoch) }

// wait returns when there is something to read, or a frame is due. It leaves the
// timing to the kernel, since Go's timers can be a millisecond late.
func (w *wire) wait(polled []unix.PollFd) error {
	pause := time.Hour
	for i := range w.directions {
		if next := w.directions[i].queue.first; next != nil {
			pause = min(pause, next.due-w.now())
		}
	}
	timeout := unix.NsecToTimespec(max(pause, 0).Nanoseconds())
	if _, err := unix.Ppoll(polled, &timeout, nil); err != nil && !errors.Is(err, unix.EINTR) {
		return fmt.Errorf("wait for frames: %w", err)
	}
	return nil
}

// obey applies the next command, and reports whether more may come.
func (w *wire) obey() (open bool, err error) {
	text := make([]byte, 4096)
	size, err := unix.Read(w.control, text)
	if err != nil || size == 0 {
		return false, err
	}
	var command Command
	if err := json.Unmarshal(text[:size], &command); err != nil {
		return false, fmt.Errorf("read a command: %w", err)
	}
	shaper := w.directions[command.To].shaper
	if command.Conditions != nil {
		shaper.Set(w.now(), *command.Conditions)
	}
	shaper.Stall(w.now(), command.Stall)
	_, err = unix.Write(w.control, []byte{1})
	return err == nil, err
}

// direction is one way along a wire.
type direction struct {
	from, to int
	shaper   *netem.Shaper
	queue    queue
}

func (d *direction) receive(now time.Duration) error {
	for range batch {
		f := d.queue.spare()
		size, err := unix.Read(d.from, f.buffer[:])
		if errors.Is(err, unix.EAGAIN) {
			break
		}
		if err != nil {
			return fmt.Errorf("read a frame: %w", err)
		}
		f.size = size
		protocol, shaped := classify(f.bytes())
		if !shaped {
			d.write(f)
			continue
		}
		if due, arrives := d.shaper.Send(now, size-netem.EthernetHeader, protocol); arrives {
			// To drop the frame instead would pass off a fault of the lab as one of the link.
			if d.queue.length == maxFrames {
				return fmt.Errorf("more than %d frames are on their way; send less, or give the wire a rate", maxFrames)
			}
			d.queue.push(due)
		}
	}
	return nil
}

func (d *direction) deliver(now time.Duration) {
	for range batch {
		if d.queue.first == nil || d.queue.first.due > now {
			return
		}
		d.write(d.queue.first)
		d.queue.pop()
	}
}

// write reports no error, since a frame for an interface that is down is simply lost.
func (d *direction) write(f *frame) { _, _ = unix.Write(d.to, f.bytes()) }
