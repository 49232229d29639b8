package vnet

import "github.com/plait-mesh/plait/internal/netem"

// Tap is told of each packet that is put on a segment, lost or not: the size of its
// payload, and its whole size with the Ethernet header. It must not call the network.
type Tap func(protocol netem.Protocol, payload, size int)

// SetTap replaces the network's one tap.
func (n *Network) SetTap(tap Tap) {
	defer n.lock().Unlock()
	n.tap = tap
}

func (tap Tap) see(p *packet) {
	if tap != nil {
		tap(p.protocol, len(p.payload), p.size()+netem.EthernetHeader)
	}
}
