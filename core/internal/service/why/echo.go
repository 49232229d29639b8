package why

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"syscall"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/plait-mesh/plait/core/internal/dataplane"
)

const echoEvery = 500 * time.Millisecond

// echo pings the target from inside the forwarding path, which needs no privilege.
func (q *diagnosis) echo(ctx context.Context, source netip.Addr, watch *dataplane.Watch) error {
	worker, request := q.Plane.NewWorker(), echoRequest(source, q.address, rand.N[uint16](1<<15)+1<<15)
	for {
		worker.FromDevice(request, false)
		worker.Flush()
		select {
		case <-watch.Echoed:
			return nil
		case <-watch.Unreachable:
			return syscall.EHOSTUNREACH
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(echoEvery):
		}
	}
}

func echoRequest(from, to netip.Addr, id uint16) []byte {
	const hopLimit = 64
	source, destination := tcpip.AddrFromSlice(from.AsSlice()), tcpip.AddrFromSlice(to.AsSlice())
	if to.Is4() {
		p := header.IPv4(make([]byte, header.IPv4MinimumSize+header.ICMPv4MinimumSize))
		p.Encode(&header.IPv4Fields{TotalLength: uint16(len(p)), TTL: hopLimit, Protocol: uint8(header.ICMPv4ProtocolNumber), SrcAddr: source, DstAddr: destination})
		p.SetChecksum(^p.CalculateChecksum())
		message := header.ICMPv4(p.Payload())
		message.SetType(header.ICMPv4Echo)
		message.SetIdent(id)
		message.SetChecksum(header.ICMPv4Checksum(message, 0))
		return p
	}
	p := header.IPv6(make([]byte, header.IPv6MinimumSize+header.ICMPv6EchoMinimumSize))
	p.Encode(&header.IPv6Fields{PayloadLength: header.ICMPv6EchoMinimumSize, TransportProtocol: header.ICMPv6ProtocolNumber, HopLimit: hopLimit, SrcAddr: source, DstAddr: destination})
	message := header.ICMPv6(p.Payload())
	message.SetType(header.ICMPv6EchoRequest)
	message.SetIdent(id)
	message.SetChecksum(header.ICMPv6Checksum(header.ICMPv6ChecksumParams{Header: message, Src: source, Dst: destination}))
	return p
}
