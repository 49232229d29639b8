package liveness

import (
	"encoding/binary"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
)

// Probe is a ping or its pong. On the wire it is a byte of flags, the stamp and
// the size; whatever follows is padding.
type Probe struct {
	Pong bool
	// Sure says that the sender hears this end: none of its pings is overdue.
	Sure bool
	// Busy says that the sender has traffic on the lane.
	Busy bool
	// Moved says that this end's datagrams have begun to come from a new address.
	Moved bool
	// Stamp is the pinger's clock in microseconds. A pong returns it, moved on
	// by the time that the ping waited.
	Stamp uint32
	// Size, unless zero, is what the ping's datagram is padded to.
	Size uint16
}

// Arrival is a probe as it was received.
type Arrival struct {
	Probe
	// From has no socket if the probe came by TCP.
	From underlay.Path
	At   time.Duration
}

// OnProbe returns a lane's OnProbe, which decodes each probe for heard.
func OnProbe(heard func(Arrival)) func([]byte, underlay.Path) bool {
	return func(body []byte, from underlay.Path) bool {
		probe, ok := ParseProbe(body)
		if ok {
			heard(Arrival{Probe: probe, From: from, At: clock.Now()})
		}
		return ok
	}
}

const probeSize = 7

const (
	flagPong = 1 << iota
	flagSure
	flagBusy
	flagMoved
)

// Append encodes the probe, without padding.
func (p Probe) Append(to []byte) []byte {
	flags := flag(p.Pong, flagPong) | flag(p.Sure, flagSure) | flag(p.Busy, flagBusy) | flag(p.Moved, flagMoved)
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(append(to, flags), p.Stamp), p.Size)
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
	return Probe{
		Pong:  body[0]&flagPong != 0,
		Sure:  body[0]&flagSure != 0,
		Busy:  body[0]&flagBusy != 0,
		Moved: body[0]&flagMoved != 0,
		Stamp: binary.BigEndian.Uint32(body[1:]),
		Size:  binary.BigEndian.Uint16(body[5:]),
	}, true
}

func stampOf(now time.Duration) uint32 { return uint32(now / time.Microsecond) }
