// Package netif runs a node's device: it feeds the forwarding path from it,
// and works out what the host needs for the mesh's traffic to stay in the tunnel.
// Package kernel then makes it so.
package netif

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/member"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/core/internal/peer/ports"
	"github.com/plait-mesh/plait/core/internal/service/netif/kernel"
	"github.com/plait-mesh/plait/transport/device"
	"github.com/plait-mesh/plait/transport/identity"
)

// Device is a TUN device, a userspace stack, or with mode "none" neither.
type Device struct {
	// Device is nil with mode "none".
	device.Device
	// Mended tells that a pass has undone another program's change.
	Mended actor.Signal

	name  string
	tun   *device.TUN
	stack *device.Userspace
	// standIn is the host that has made the device, if it is not this machine.
	standIn underlay.Host
	plane   atomic.Pointer[dataplane.Plane] // nil until Start
	pumps   sync.WaitGroup
	parts   Parts
	actor   *actor.Actor[*hostActor]

	// The rest is for a TUN device.
	host      *kernel.Host
	memory    *memory
	routed    []netip.Prefix // for [mesh.routed]; the actor's
	settings  atomic.Pointer[request]
	report    atomic.Pointer[kernel.Report] // of the last pass
	disturbed atomic.Bool                   // the kernel has told of a change since then
	failed    atomic.Bool                   // the device has stopped working for good
	deaf      bool                          // it will tell of none
}

// Parts are what a device needs of the rest of the node.
type Parts struct {
	Group    *actor.Group
	Plane    *dataplane.Plane
	Links    *peer.Manager
	Ports    *ports.Set
	Bypass   *underlay.Bypass
	Members  *member.Service
	Verifier *trust.Verifier
	// Archive returns the latest certificate of every member that the node has known.
	Archive func() []*identity.Certificate
	// StateDirs are state_dir, and then what it may have been before.
	StateDirs []string
	Clock     func() time.Time
	Log       *slog.Logger
	// Fail is called if the device stops working for good.
	Fail func(error)
}

// Open makes the device. If there is a host, it has the host make it.
func Open(settings config.Interface, addresses []netip.Prefix, host underlay.Host) (*Device, error) {
	d := &Device{name: settings.Name}
	d.settings.Store(&request{met: func() {}})
	var err error
	switch mode := settings.Mode; {
	case mode == config.ModeNone:
	case host != nil:
		d.standIn = host
		d.Device, err = host.OpenDevice(addresses, settings.MTU)
	case mode == config.ModeTUN:
		err = d.openTUN(settings, addresses)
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

func (d *Device) openTUN(settings config.Interface, addresses []netip.Prefix) (err error) {
	d.tun, err = device.OpenTUN(device.TUNOptions{
		Name: settings.Name, MTU: settings.MTU, Addresses: addresses, Offloads: settings.Offloads, Queues: settings.Queues,
		OptionalIPv6: slices.ContainsFunc(addresses, func(own netip.Prefix) bool { return own.Addr().Is4() }),
	})
	if err != nil {
		return err
	}
	d.Device = d.tun
	if d.host, err = kernel.Open(d.tun, settings.Name); err != nil {
		return errors.Join(err, d.tun.Close())
	}
	return nil
}

// Start sets the host up, and begins to forward.
func (d *Device) Start(parts Parts) {
	d.parts = parts
	memory, previous := recall(parts.StateDirs, clock.Now())
	if previous != "" && (d.tun == nil || previous != d.name) {
		if err := kernel.Sweep(previous); err != nil && !errors.Is(err, kernel.ErrInUse) {
			parts.Log.Warn("cannot remove what an earlier run left in the kernel", "interface", previous, "error", err)
		}
	}
	if d.plane.Store(parts.Plane); d.Device != nil {
		for _, queue := range d.Queues() {
			d.pumps.Go(func() { d.pump(queue) })
		}
	}
	d.actor = actor.New(parts.Group, actor.Spec[*hostActor]{Name: "device", Kind: "service", New: d.newActor})
	if d.host != nil {
		d.memory = memory
		// The name is on disk before the kernel has anything that a kill could leave behind.
		memory.save(d.name, memory.underlay.with(nil, clock.Now()), clock.Now())
		d.deaf = d.host.Watch(func() { d.disturbed.Store(true); d.actor.Wake() }) != nil
		parts.Members.Changed.Subscribe(d.actor.Wake)
	}
	d.newActor().Step() // so that a node which says it is ready leaks nothing
	parts.Verifier.Changed.Subscribe(d.actor.Wake)
	d.actor.Start()
}

// reattachEvery is how often a queue looks whether its deleted interface is back.
const reattachEvery = 100 * time.Millisecond

func (d *Device) pump(queue device.Queue) {
	err := d.parts.Plane.Pump(queue)
	for d.host != nil && kernel.Deleted(err) {
		time.Sleep(reattachEvery)
		err = d.parts.Plane.Pump(queue)
	}
	if !errors.Is(err, net.ErrClosed) {
		d.failed.Store(true)
		d.parts.Fail(fmt.Errorf("device %s: %w", d.name, err))
	}
}

// Close removes the device, and all that was set up on the host for it. One that has
// failed leaves that as a kill would, so that nothing leaks before the next start.
func (d *Device) Close() {
	if d.actor != nil {
		d.actor.Stop()
	}
	if d.Device != nil {
		_ = d.Device.Close()
	}
	if d.host != nil {
		if err := d.host.Close(d.failed.Load()); err != nil {
			d.parts.Log.Warn("cannot remove the node's routes or filter", "error", err)
		}
	}
	d.pumps.Wait()
}

// Sweep removes what a killed node left on the host, for its interface and for the one
// that it last ran with.
func Sweep(name string, stateDirs []string) error {
	err := kernel.Sweep(name)
	if _, last := recall(stateDirs, 0); err == nil && last != "" && last != name {
		if err = kernel.Sweep(last); errors.Is(err, kernel.ErrInUse) {
			return nil
		}
	}
	return err
}

// request is settings, and a way to tell that a pass has dealt with them.
type request struct {
	Settings
	met func()
	// until is when the caller stops waiting.
	until time.Duration
}

// setPatience outlasts the longest pause between passes.
const setPatience = 2 * lookEvery

// Set applies new settings. It waits for the host to have them, so that what follows a
// reload does not go round the exit that was just turned on.
func (d *Device) Set(settings Settings) {
	if reflect.DeepEqual(settings, d.settings.Load().Settings) {
		return
	}
	ctx, met := context.WithTimeout(context.Background(), setPatience)
	defer met()
	if d.settings.Store(&request{settings, met, clock.Now() + setPatience}); d.actor != nil {
		d.actor.Wake()
	}
	if d.actor != nil && d.host != nil {
		<-ctx.Done()
	}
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

// HasKernel reports whether the device is one of this machine's kernel.
func (d *Device) HasKernel() bool { return d.host != nil }

// Faults tells why traffic for the mesh does not take the tunnel.
func (d *Device) Faults() []string {
	if report := d.report.Load(); report != nil {
		return report.Faults
	}
	return nil
}

// Warnings tells of the faults, and of what else is amiss on the host.
func (d *Device) Warnings() (warnings []string) {
	if report := d.report.Load(); report != nil {
		warnings = slices.Concat(report.Faults, report.Warnings)
	}
	if d.memory != nil {
		warnings = append(warnings, d.memory.warnings()...)
	}
	return warnings
}
