package vnet

import (
	"net/netip"

	"github.com/plait-mesh/plait/internal/netem"
)

// EchoOverhead is the size of an echo's IP and ICMP headers.
const EchoOverhead = ipHeader + echoHeader

// Echo is a ping socket.
type Echo struct {
	host    *Host
	id      uint16
	onReply func(payload []byte)
	sent    uint16
}

// Echo opens a ping socket. onReply must not call into the network.
func (h *Host) Echo(onReply func(payload []byte)) *Echo {
	defer h.network.lock().Unlock()
	e := &Echo{host: h, id: h.freePort(), onReply: onReply}
	h.echoes[e.id] = e
	return e
}

// Send sends a request. The payload must not change afterwards.
func (e *Echo) Send(to netip.Addr, payload []byte) error {
	defer e.host.network.lock().Unlock()
	e.sent++
	return e.host.send(&packet{
		protocol: netem.ICMP, from: netip.AddrPortFrom(netip.Addr{}, e.id), to: netip.AddrPortFrom(to, 0),
		sequence: e.sent, payload: payload,
	})
}

// Close has later replies ignored.
func (e *Echo) Close() {
	defer e.host.network.lock().Unlock()
	if e.host.echoes[e.id] == e {
		delete(e.host.echoes, e.id)
	}
}

func (h *Host) receiveEcho(p *packet) {
	if p.isEchoRequest() {
		p.from, p.to = p.to, p.from
		_ = h.send(p) // a reply with no route is lost
	} else if e := h.echoes[p.to.Port()]; e != nil {
		e.onReply(p.payload)
	}
}
