package kernel

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/transport/device"
)

// Host is the kernel around a TUN interface. Only ListenConfig may be called
// while another of its methods runs.
type Host struct {
	tun     *device.TUN
	routes  routeTable
	filter  *filterTable
	applied *State // nil before the first pass
	// noGroups says that the local table has no route of ours.
	noGroups bool

	unbound  atomic.Bool // a listener is not bound to the interface
	filtered atomic.Bool // the table is in place, or nothing says that it will not be

	watches  []*os.File
	watching sync.WaitGroup
}

// Open changes nothing yet. name is that of tun.
func Open(tun *device.TUN, name string) (*Host, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open a netlink socket: %w", err)
	}
	link, err := handle.LinkByName(name)
	if err != nil {
		handle.Close()
		return nil, fmt.Errorf("look up interface %s: %w", name, err)
	}
	h := &Host{tun: tun, routes: routeTable{Handle: handle, name: name, index: link.Attrs().Index}, filter: newFilterTable(name)}
	_, err = h.filter.read()
	h.filtered.Store(err == nil)
	return h, nil
}

// Reconcile mends the interface, asks what is wanted of the host as it now is, and
// applies that. A part that fails does not keep the others from their work.
func (h *Host) Reconcile(want func(View, *Report) State) (r Report) {
	mended, broken := h.tun.Mend()
	if r.Mended = mended; broken != nil {
		r.Fault("%v", broken)
	}
	seen, err := h.routes.look()
	if err != nil {
		r.Fault("cannot read the host's routes: %v", err)
		return r
	}
	state := want(seen.View, &r)
	h.dropIPv6(&state, &r)
	if h.applied != nil && len(mended) == 0 {
		r.Mended = seen.lost(*h.applied, state)
	}

	// Unreachable routes come first and go last, so that no prefix is ever without a route.
	backed, backstopErr := h.routes.addUnreachable(seen, state.Unreachable)
	var routeErr error
	if !seen.routed(state.Routes) {
		routeErr = h.tun.SetRoutes(state.Routes)
	}
	if err := errors.Join(backstopErr, h.routes.removeUnreachable(seen, state.Unreachable)); err != nil {
		r.Warn("traffic for the mesh may take the default route while its own is gone: %v%s", err, advice(err))
	}
	h.applied = &State{Unreachable: backed}
	switch {
	case broken != nil: // which says it all
	case routeErr != nil:
		r.Fault("%s", firstLine(routeErr))
	default:
		h.applied.Routes = state.Routes
		h.routes.verify(seen, state, &r)
	}

	h.reconcileGroups(state.Groups, &r)

	repaired, err := h.filter.reconcile(state.Filter)
	if h.filtered.Store(err == nil); err != nil {
		r.Warn("other programs' ports on the overlay addresses are open to the machine's other networks: nftables: %s%s", firstLine(err), advice(err))
		if h.unbound.Load() {
			r.Warn("the node's own ports are open to them too, as they are not bound to %s", h.routes.name)
		}
	} else if repaired {
		r.Mended = append(r.Mended, "nftables table "+h.filter.table.Name)
	}
	return r
}

// ListenConfig makes sockets that hear only the interface and the machine itself.
// With admitting set they hear [Filter.Admit] too, if the table is there to keep
// the rest out. They may bind an address that the interface lacks for now.
func (h *Host) ListenConfig(admitting bool) *net.ListenConfig {
	config := &net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_FREEBIND, 1) // without it, the bind tells what is wrong
			if admitting && h.filtered.Load() || unix.BindToDevice(int(fd), h.routes.name) != nil {
				h.unbound.Store(true)
			}
		})
	}}
	config.SetMultipathTCP(false) // whose subflows could come by any interface
	return config
}

// Close removes what passes have added, and what they found of an earlier daemon's.
// The interface is its owner's to close.
func (h *Host) Close() error {
	for _, watch := range h.watches {
		_ = watch.Close()
	}
	h.watching.Wait()
	defer h.routes.Close()
	defer h.filter.close()
	if h.applied == nil {
		return nil
	}
	return removeAll(h.routes, h.filter)
}

// Sweep removes what a killed daemon left of an interface that the node no longer
// uses. It leaves that alone if another daemon has the interface now.
func Sweep(name string) error {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer handle.Close()
	if link, err := handle.LinkByName(name); err == nil && link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0 {
		return nil
	}
	filter := newFilterTable(name)
	defer filter.close()
	return removeAll(routeTable{Handle: handle, name: name, index: -1}, filter)
}

func removeAll(routes routeTable, filter *filterTable) error {
	seen, err := routes.look()
	if err == nil {
		err = routes.removeUnreachable(seen, nil)
	}
	return errors.Join(err, routes.setGroups(nil), filter.remove())
}

// Deleted reports whether a queue has failed for want of its interface, which a pass makes anew.
func Deleted(err error) bool { return errors.Is(err, unix.EBADFD) }

func advice(err error) string {
	if errors.Is(err, unix.EPERM) {
		return "; run as root, or grant CAP_NET_ADMIN"
	}
	return ""
}

// firstLine keeps a list of errors to one warning.
func firstLine(err error) string {
	first, rest, more := strings.Cut(err.Error(), "\n")
	if more {
		return fmt.Sprintf("%s (and %d more)", first, strings.Count(rest, "\n")+1)
	}
	return first
}
