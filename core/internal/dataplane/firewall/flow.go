package firewall

import (
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/transport/identity"
)

// How long a flow lasts after its last packet.
const (
	// briefTimeout is for a flow that is unanswered, or closed.
	briefTimeout = time.Minute
	// datagramTimeout is for an answered flow of any protocol but TCP.
	datagramTimeout = 3 * time.Minute
	// streamTimeout is for an open TCP connection.
	streamTimeout = 24 * time.Hour
)

type direction uint8

const (
	inward direction = iota
	outward
)

// key names a flow, the same in both directions.
type key struct {
	local, remote         [2]uint64
	node                  uint32
	localPort, remotePort uint16
	protocol              ippacket.Protocol
	ipv6                  bool
}

// set takes the addresses from the packet, which is quicker than from the header.
func (k *key) set(h *ippacket.Header, p []byte, node uint32, d direction) {
	source, destination := &k.remote, &k.local
	k.remotePort, k.localPort = h.SourcePort, h.DestinationPort
	if d == outward {
		source, destination = destination, source
		k.remotePort, k.localPort = h.DestinationPort, h.SourcePort
	}
	k.node, k.protocol, k.ipv6 = node, h.Protocol, p[0]>>4 == 6
	order := binary.LittleEndian
	if k.ipv6 {
		source[0], source[1] = order.Uint64(p[8:]), order.Uint64(p[16:])
		destination[0], destination[1] = order.Uint64(p[24:]), order.Uint64(p[32:])
	} else {
		source[0], destination[0] = uint64(order.Uint32(p[12:])), uint64(order.Uint32(p[16:]))
	}
}

const firstEphemeral = 1 << 15

// clientPorts reports whether the ports make this node look like the client.
func (k *key) clientPorts() bool {
	return k.localPort >= firstEphemeral && k.remotePort < firstEphemeral
}

// The bits of a flow's state. The first two pairs are shifted by direction.
const (
	sawPacket uint32 = 1 << 0
	sawFIN    uint32 = 1 << 2
	begunHere uint32 = 1 << 4

	bothPackets = sawPacket<<inward | sawPacket<<outward
	bothFINs    = sawFIN<<inward | sawFIN<<outward
)

type flow struct {
	key   key
	next  atomic.Pointer[flow] // in the bucket
	state atomic.Uint32
	seen  atomic.Int64 // a time.Duration
	// reason is why the flow last got in, if it needs a rule.
	reason atomic.Pointer[reason]
}

// reason is everything that a rule's verdict on a flow depends on.
type reason struct {
	rules  *ruleset
	sender *identity.Certificate
}

func (fl *flow) ours() bool { return fl.state.Load()&begunHere != 0 }

// granted reports whether these very rules have allowed the flow for this very certificate.
func (fl *flow) granted(rules *ruleset, from *identity.Certificate) bool {
	r := fl.reason.Load()
	return r != nil && r.rules == rules && r.sender == from
}

// grant asks the rules about an inbound packet of the flow, and remembers a yes.
func (fl *flow) grant(rules *ruleset, from *identity.Certificate, h *ippacket.Header) bool {
	if !rules.allow(h.Protocol, h.Source, h.Destination, h.DestinationPort, from) {
		return false
	}
	fl.reason.Store(&reason{rules, from})
	return true
}

// progress is the state that one packet shows.
func progress(h *ippacket.Header, d direction) uint32 {
	switch {
	case h.Flags&ippacket.RST != 0:
		return bothFINs
	case h.Flags&ippacket.FIN != 0:
		return (sawPacket | sawFIN) << d
	}
	return sawPacket << d
}

// note records a packet. It seldom writes, since the two directions run on
// different cores.
func (fl *flow) note(h *ippacket.Header, d direction, now time.Duration) {
	if bits := progress(h, d); fl.state.Load()&bits != bits {
		fl.state.Or(bits)
	}
	if now-time.Duration(fl.seen.Load()) >= time.Second {
		fl.seen.Store(int64(now))
	}
}

// deadline is when the flow lapses unless another packet comes.
func (fl *flow) deadline() time.Duration {
	seen := time.Duration(fl.seen.Load())
	switch state := fl.state.Load(); {
	case state&bothPackets != bothPackets || state&bothFINs == bothFINs:
		return seen + briefTimeout
	case fl.key.protocol == ippacket.TCP:
		return seen + streamTimeout
	}
	return seen + datagramTimeout
}
