//go:build !linux

package device

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime"
)

var errNoTUN = fmt.Errorf("%w: Plait has no TUN interface on %s; run this node on Linux, %s",
	errors.ErrUnsupported, runtime.GOOS, orUserspace)

// TUN is a kernel interface. Only Linux has one.
type TUN struct{ Device }

// OpenTUN fails on this system.
func OpenTUN(TUNOptions) (*TUN, error) { return nil, errNoTUN }

// SetRoutes fails on this system.
func (*TUN) SetRoutes([]netip.Prefix) error { return errNoTUN }

// Mend fails on this system.
func (*TUN) Mend() ([]string, error) { return nil, errNoTUN }

// SetOffloads fails on this system.
func (*TUN) SetOffloads(bool) error { return errNoTUN }

// Forwarding fails on this system.
func Forwarding(bool) (bool, error) { return false, errNoTUN }
