package vnet

import (
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/transport/device"
)

// packetDevice is a host's TUN interface, and its only queue.
type packetDevice struct {
	process *Process
	address netip.Prefix
	mtu     int
	inbox   *inbox
}

// OpenDevice implements underlay.Host. The device has the first IPv4 address alone.
func (p *Process) OpenDevice(addresses []netip.Prefix, mtu int) (device.Device, error) {
	defer p.host.network.lock().Unlock()
	first := slices.IndexFunc(addresses, func(a netip.Prefix) bool { return a.Addr().Is4() })
	switch {
	case p.dead:
		return nil, net.ErrClosed
	case first < 0:
		return nil, errors.New("a virtual device needs an IPv4 address")
	case p.host.device != nil:
		return nil, errors.New("the host has a device already")
	}
	p.host.device = &packetDevice{process: p, address: addresses[first], mtu: mtu, inbox: p.newInbox(nil)}
	return p.host.device, nil
}

func (d *packetDevice) network() *Network { return d.process.host.network }

func (d *packetDevice) Queues() []device.Queue { return []device.Queue{d} }

func (d *packetDevice) Offloads() map[string]bool { return nil }

func (d *packetDevice) SetMTU(mtu int) error {
	defer d.network().lock().Unlock()
	d.mtu = mtu
	return nil
}

func (d *packetDevice) Close() error {
	defer d.network().lock().Unlock()
	d.close()
	return nil
}

func (d *packetDevice) close() {
	if h := d.process.host; h.device == d {
		h.device = nil
	}
	d.inbox.close()
}

func (d *packetDevice) Serve(emit func(packet []byte, partial bool), flush func()) error {
	buffer := make([]byte, 0, WireMTU)
	defer d.network().lock().Unlock()
	d.inbox.read = func(batch []*packet) {
		for _, p := range batch {
			emit(p.encode(buffer))
		}
		flush()
	}
	d.inbox.wake()
	d.inbox.awaitEnd()
	return net.ErrClosed
}

func (d *packetDevice) NewWriter() device.Writer { return &deviceWriter{device: d} }

type deviceWriter struct {
	device  *packetDevice
	packets []*packet // nil for one that is malformed
}

func (w *deviceWriter) Add(packet []byte, _ bool) { w.packets = append(w.packets, decode(packet)) }

func (w *deviceWriter) Flush() (dropped int) {
	process := w.device.process
	defer w.device.network().lock().Unlock()
	for _, p := range w.packets {
		switch {
		case p == nil || w.device.inbox.closed:
			dropped++
		case process.paused():
			process.hold(func() { process.host.receive(p, nil) })
		default:
			process.host.receive(p, nil)
		}
	}
	clear(w.packets)
	w.packets = w.packets[:0]
	return dropped
}
