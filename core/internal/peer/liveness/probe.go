package liveness

import (
	"encoding/binary"
	"math"
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
)

// Probe is a ping or its pong. On the wire it is a byte of flags, the stamp and
// the size, then the report and the address if the flags say so. Whatever follows
// is padding, which is also what the first release takes those two for.
type Probe struct {
	Pong bool
	// Sure says that the sender hears this end: none of its pings is overdue. With
	// Busy, it has heard it just now.
	Sure bool
	// Busy says that the sender has traffic on the lane.
	Busy bool
	// Moved says that this end's datagrams have begun to come from a new address.
	Moved bool
	// Stamp is the pinger's clock in microseconds. A pong returns it, moved on
	// by the time that the ping waited.
	Stamp uint32
	// Size, unless zero, is what the ping's datagram is padded to.
	Size   uint16
	Report Report
	// To, on a shortcut, is the address that the probe was sent to.
	To netip.Addr
}

// Report is what one end tells the other about loss. The zero value is none.
type Report struct {
	Present bool
	// Sent counts the sender's datagrams up to this one, but for padded pings. It wraps.
	Sent uint32
	// Loss, in 255ths, and Grade are of the datagrams that the sender receives.
	Loss  uint8
	Grade measure.Grade
	// Retreat flips when the sender finds that its large datagrams did not fit the path.
	Retreat bool
}

// Arrival is a probe as it was received.
type Arrival struct {
	Probe
	// From has no socket if the probe came by TCP.
	From underlay.Path
	At   time.Duration
	// Frames counts the frames and pieces that came by UDP before it.
	Frames uint32
}

// OnProbe returns a lane's OnProbe, which decodes each probe for heard.
func OnProbe(heard func(Arrival)) func([]byte, underlay.Path, uint32) bool {
	return func(body []byte, from underlay.Path, frames uint32) bool {
		probe, ok := ParseProbe(body)
		if ok {
			heard(Arrival{Probe: probe, From: from, At: clock.Now(), Frames: frames})
		}
		return ok
	}
}

const (
	probeSize  = 7
	reportSize = 6
)

const (
	flagPong = 1 << iota
	flagSure
	flagBusy
	flagMoved
	flagReport
	flagRetreat
	flagTo4
	flagTo6
)

// Append encodes the probe, without padding.
func (p Probe) Append(to []byte) []byte {
	r := p.Report
	flags := flag(p.Pong, flagPong) | flag(p.Sure, flagSure) | flag(p.Busy, flagBusy) | flag(p.Moved, flagMoved) |
		flag(r.Present, flagReport) | flag(r.Retreat, flagRetreat) | flag(p.To.Is4(), flagTo4) | flag(p.To.Is6(), flagTo6)
	to = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(append(to, flags), p.Stamp), p.Size)
	if r.Present {
		to = append(binary.BigEndian.AppendUint32(to, r.Sent), r.Loss, byte(r.Grade))
	}
	return append(to, p.To.AsSlice()...)
}

func flag(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}

// ParseProbe decodes a probe.
func ParseProbe(body []byte) (Probe, bool) {
	if len(body) < probeSize {
		return Probe{}, false
	}
	flags, rest := body[0], body[probeSize:]
	p := Probe{
		Pong: flags&flagPong != 0, Sure: flags&flagSure != 0, Busy: flags&flagBusy != 0, Moved: flags&flagMoved != 0,
		Stamp: binary.BigEndian.Uint32(body[1:]), Size: binary.BigEndian.Uint16(body[5:]),
	}
	if flags&flagReport != 0 {
		if len(rest) < reportSize {
			return Probe{}, false
		}
		p.Report = Report{
			Present: true, Sent: binary.BigEndian.Uint32(rest), Loss: rest[4], Grade: min(measure.Grade(rest[5]), measure.Failing), Retreat: flags&flagRetreat != 0,
		}
		rest = rest[reportSize:]
	}
	size := int(max(flag(flags&flagTo4 != 0, 4), flag(flags&flagTo6 != 0, 16)))
	if len(rest) < size {
		return Probe{}, false
	}
	p.To, _ = netip.AddrFromSlice(rest[:size])
	return p, true
}

func stampOf(now time.Duration) uint32 { return uint32(now / time.Microsecond) }

func in255ths(share float64) uint8 { return uint8(math.Round(share * math.MaxUint8)) }
