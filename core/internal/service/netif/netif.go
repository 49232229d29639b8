// Package netif runs a node's device: it feeds the forwarding path from it,
// and keeps the kernel's routes to other members' subnets.
package netif

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/member"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/transport/device"
)

// Device is a TUN device, a userspace stack, or with mode "none" neither.
type Device struct {
	// Device is nil with mode "none".
	device.Device
	name  string
	tun   *device.TUN
	stack *device.Userspace
	plane atomic.Pointer[dataplane.Plane] // nil until Start
	pumps sync.WaitGroup
	actor *actor.Actor[*routeActor]

	mu       sync.Mutex
	warnings []string
}

// Open makes the device. If there is a host, it has the host make it.
func Open(settings config.Interface, addresses []netip.Prefix, host underlay.Host) (*Device, error) {
	d := &Device{name: settings.Name}
	var err error
	switch mode := settings.Mode; {
	case mode == config.ModeNone:
	case host != nil:
		d.Device, err = host.OpenDevice(addresses, settings.MTU)
	case mode == config.ModeTUN:
		d.tun, err = device.OpenTUN(device.TUNOptions{Name: settings.Name, MTU: settings.MTU, Addresses: addresses, Offloads: settings.Offloads, Queues: settings.Queues})
		d.Device = d.tun
	case mode == config.ModeUserspace:
		d.stack, err = device.OpenUserspace(addresses, settings.MTU)
		d.Device = d.stack
	default:
		err = fmt.Errorf("interface mode %q is none of tun, userspace and none", settings.Mode)
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

// Start begins to forward. fail is called if the device stops working.
func (d *Device) Start(group *actor.Group, plane *dataplane.Plane, manager *peer.Manager, members *member.Service, fail func(error)) {
	if d.Device == nil {
		return
	}
	d.plane.Store(plane)
	for _, queue := range d.Queues() {
		d.pumps.Go(func() {
			if err := plane.Pump(queue); !errors.Is(err, net.ErrClosed) {
				fail(fmt.Errorf("device %s: %w", d.name, err))
			}
		})
	}
	d.actor = actor.New(group, actor.Spec[*routeActor]{
		Name: "device", Kind: "service",
		New: func() *routeActor {
			return &routeActor{Device: d, links: manager, setRoutes: d.tun.SetRoutes, underlay: recent{}}
		},
	})
	members.Changed.Subscribe(d.actor.Wake)
	d.actor.Start()
}

// Close removes the device and its routes.
func (d *Device) Close() {
	if d.actor != nil {
		d.actor.Stop()
	}
	if d.Device != nil {
		_ = d.Device.Close()
	}
	d.pumps.Wait()
}

// Change applies a new MTU, or turns offloads on or off.
func (d *Device) Change(old, next config.Interface) (err error) {
	if d.Device != nil && next.MTU != old.MTU {
		err = d.SetMTU(next.MTU)
	}
	if d.tun != nil && next.Offloads != old.Offloads {
		err = errors.Join(err, d.tun.SetOffloads(next.Offloads))
	}
	return err
}

var errNoDevice = errors.New(`this node only relays; set interface.mode to "tun" or "userspace"`)

// DialContext connects through the mesh to an "ip:port". It refuses any other
// address, which the kernel would reach outside the tunnel, and the userspace
// stack would wait for in vain.
func (d *Device) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	to, err := netip.ParseAddrPort(address)
	plane := d.plane.Load()
	switch {
	case d.tun == nil && d.stack == nil:
		return nil, errNoDevice
	case err != nil:
		return nil, fmt.Errorf("dial %s %s: %w", network, address, err)
	case plane != nil && !plane.Directory.Load().Captures(to.Addr().Unmap()):
		return nil, fmt.Errorf("%s is not in the mesh or a member's subnet: %w", address, syscall.ENETUNREACH)
	case d.stack != nil:
		return d.stack.DialContext(ctx, network, address)
	}
	return new(net.Dialer).DialContext(ctx, network, address)
}

// ListenTCP accepts connections at one of the node's overlay addresses.
func (d *Device) ListenTCP(address netip.AddrPort) (net.Listener, error) {
	switch {
	case d.stack != nil:
		return d.stack.ListenTCP(address)
	case d.tun != nil:
		return net.Listen("tcp", address.String())
	}
	return nil, errNoDevice
}

// ListenUDP receives datagrams at one of the node's overlay addresses.
func (d *Device) ListenUDP(address netip.AddrPort) (net.PacketConn, error) {
	switch {
	case d.stack != nil:
		return d.stack.ListenUDP(address)
	case d.tun != nil:
		return net.ListenPacket("udp", address.String())
	}
	return nil, errNoDevice
}

// Warnings tells of subnets that cannot be served or reached.
func (d *Device) Warnings(own []netip.Prefix) []string {
	d.mu.Lock()
	warnings := slices.Clone(d.warnings)
	d.mu.Unlock()
	for _, subnet := range own {
		if d.Device == nil || d.stack != nil {
			warnings = append(warnings, fmt.Sprintf(`the certificate grants subnet %s, but only interface.mode "tun" can route to it`, subnet))
		} else if on, err := device.Forwarding(subnet.Addr().Is6()); err == nil && !on && d.tun != nil {
			setting := "net.ipv4.ip_forward"
			if subnet.Addr().Is6() {
				setting = "net.ipv6.conf.all.forwarding"
			}
			warnings = append(warnings, fmt.Sprintf("IP forwarding is off, so subnet %s cannot be reached through this node; run \"sysctl %s=1\"", subnet, setting))
		}
	}
	return warnings
}
