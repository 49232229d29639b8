package device

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/internal/offload"
	"github.com/plait-mesh/plait/transport/internal/loop"
)

const (
	defaultMaxQueues = 8
	// maxQueues leaves one of the kernel's 256 for writing.
	maxQueues = 255
)

// TUN is a kernel interface. It stays in the network namespace of the thread
// that opened it.
type TUN struct {
	name   string
	kernel kernel
	queues []Queue
	files  []*descriptor // all that are open
	out    *descriptor   // the one that takes every write
	// features are the flags that it was made with.
	features uint16
	// framed is whether a virtio-net header goes before each packet.
	framed bool
	// adopted is whether the operator made the interface, which then outlives us.
	adopted bool
	// local has its IPv4 addresses.
	local [][4]byte

	mtu      atomic.Int64
	offloads atomic.Uint32 // an offload.Set
	closed   atomic.Bool

	mu        sync.Mutex // guards netlink, and changes to the interface
	netlink   *netlink.Handle
	link      netlink.Link
	wanted    TUNOptions
	addresses []*netlink.Addr // those that we added
	sources   []*loop.Source
}

// OpenTUN creates an interface, gives it its addresses and brings it up. It
// needs CAP_NET_ADMIN, unless the operator has done all that beforehand for
// this user.
func OpenTUN(o TUNOptions) (*TUN, error) { return openTUN(o, linux) }

func openTUN(o TUNOptions, k kernel) (*TUN, error) {
	if o.Queues <= 0 {
		o.Queues = min(runtime.GOMAXPROCS(0), defaultMaxQueues)
	}
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("interface %s: open a netlink socket: %w; allow AF_NETLINK, %s", o.Name, err, orUserspace)
	}
	t := &TUN{name: o.Name, kernel: k, netlink: handle, wanted: o}
	for _, own := range o.Addresses {
		if own.Addr().Is4() {
			t.local = append(t.local, own.Addr().As4())
		}
	}
	if err = t.attach(min(o.Queues, maxQueues)); err == nil {
		err = t.configure()
	}
	if err != nil {
		return nil, errors.Join(t.explain(err), t.Close())
	}
	t.negotiate(o.Offloads)
	return t, nil
}

// explain names the interface in err, and says how to get a missing privilege.
func (t *TUN) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("interface %s: %w; run as root, grant CAP_NET_ADMIN, %s", t.name, err, orUserspace)
	}
	return fmt.Errorf("interface %s: %w", t.name, err)
}

// change runs f unless the device is closed.
func (t *TUN) change(f func() error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed.Load() {
		return t.explain(net.ErrClosed)
	}
	return t.explain(f())
}

// Queues implements [Device].
func (t *TUN) Queues() []Queue { return t.queues }

// SetMTU implements [Device].
func (t *TUN) SetMTU(mtu int) error {
	return t.change(func() error {
		err := t.setMTU(mtu)
		t.wanted.MTU = int(t.mtu.Load())
		return err
	})
}

// Offloads implements [Device].
func (t *TUN) Offloads() map[string]bool {
	set := offload.Set(t.offloads.Load())
	return map[string]bool{
		"tun_checksum": set&offload.Checksum != 0,
		"tun_tso":      set&offload.TCP != 0,
		"tun_big_tcp":  set&offload.BigTCP != 0,
		"tun_uso":      set&offload.UDP != 0,
	}
}

// SetOffloads turns on each offload that the kernel has, or turns all off. No
// packet is lost either way.
func (t *TUN) SetOffloads(on bool) error {
	return t.change(func() error {
		t.wanted.Offloads = on
		t.negotiate(on)
		return nil
	})
}

// negotiate finds the largest set of offloads that the kernel accepts.
func (t *TUN) negotiate(on bool) {
	if on && t.framed {
		for _, rest := range []offload.Set{offload.TCP | offload.UDP, offload.TCP, offload.UDP, 0} {
			if set := offload.Checksum | rest; t.offer(set) == nil {
				if set&offload.TCP != 0 && t.kernel.hasBigTCP(t.link) {
					set |= offload.BigTCP
				}
				t.offloads.Store(uint32(set))
				return
			}
		}
	}
	t.keep(0)
}

// keep gives up every offload that is not in set.
func (t *TUN) keep(set offload.Set) {
	set &= offload.Set(t.offloads.Load())
	t.offloads.Store(uint32(set))
	// Should the kernel go on sending what we no longer ask for, the queues cope.
	_ = t.offer(set)
}

// offer tells the kernel what it may send us.
func (t *TUN) offer(set offload.Set) error {
	var flags int
	if set&offload.Checksum != 0 {
		flags |= unix.TUN_F_CSUM
	}
	if set&offload.TCP != 0 {
		flags |= unix.TUN_F_TSO4 | unix.TUN_F_TSO6
	}
	if set&offload.UDP != 0 {
		flags |= unix.TUN_F_USO4 | unix.TUN_F_USO6
	}
	return t.out.control(func(fd int) error { return t.kernel.setOffload(fd, flags) })
}

// Close implements [Device]. An interface that the operator made stays, less
// the addresses and routes that were added to it.
func (t *TUN) Close() error {
	if t.closed.Swap(true) {
		return nil
	}
	t.mu.Lock()
	sources := slices.Clone(t.sources)
	t.mu.Unlock()
	for _, source := range sources {
		source.Stop() // without mu, which a write that is refused takes
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	var errs []error
	if t.adopted && t.link != nil {
		t.keep(0)
		errs = append(errs, t.setRoutes(nil), t.removeAddresses())
	}
	for _, d := range t.files {
		errs = append(errs, d.file.Close())
	}
	t.netlink.Close()
	return t.explain(errors.Join(errs...))
}
