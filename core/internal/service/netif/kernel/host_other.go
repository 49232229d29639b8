//go:build !linux

package kernel

import (
	"errors"
	"net"
	"net/netip"

	"github.com/plait-mesh/plait/transport/device"
)

// Host is the kernel around a TUN interface. Only Linux has one.
type Host struct{}

// Open fails on this system.
func Open(*device.TUN, string) (*Host, error) { return nil, errors.ErrUnsupported }

// Sweep has nothing to do on this system.
func Sweep(string) error { return nil }

// Forwards is never so on this system.
func Forwards(string, bool) bool { return false }

// Deleted is never so on this system.
func Deleted(error) bool { return false }

// Watch does nothing on this system.
func (*Host) Watch(func()) error { return errors.ErrUnsupported }

// Reconcile does nothing on this system.
func (*Host) Reconcile(func(View, *Report) State) Report { return Report{} }

// Dialers finds none on this system.
func (*Host) Dialers() []netip.Addr { return nil }

// ListenConfig is the default on this system.
func (*Host) ListenConfig(bool) *net.ListenConfig { return new(net.ListenConfig) }

// Close does nothing on this system.
func (*Host) Close(bool) error { return nil }
