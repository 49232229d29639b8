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
	sysctls sysctls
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
	h := &Host{tun: tun, routes: routeTable{Handle: handle, name: name, index: link.Attrs().Index}, filter: newFilterTable(name), sysctls: sysctls{}}
	left, err := h.filter.read()
	if h.filtered.Store(err == nil); left != nil {
		h.sysctls.recall(left.comments)
	}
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
	r.View = &seen.View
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
	// The rules of an exit would cut the node's links at any moment that they lacked their filter.
	if state.Exit != nil {
		h.reconcileFilter(state, &r)
	}
	h.applied = &State{Unreachable: backed, Exit: h.reconcileExit(state, &r)}
	switch {
	case broken != nil: // which says it all
	case routeErr != nil:
		r.Fault("%s", firstLine(routeErr))
	default:
		h.applied.Routes = state.Routes
		h.routes.verify(seen, state, &r)
	}

	h.reconcileGroups(state.Groups, &r)
	if state.Exit == nil {
		h.reconcileFilter(state, &r)
	}
	return r
}

// reconcileExit returns what the next pass must look for.
func (h *Host) reconcileExit(state State, r *Report) *Exit {
	var was *Exit
	if h.applied != nil {
		if was = h.applied.Exit; was == nil && state.Exit == nil {
			return nil
		}
	}
	mended, err := h.routes.syncExit(state, was)
	switch {
	case err != nil && state.Exit != nil:
		r.Fault("the machine's traffic may not take the exit: %v%s", err, advice(err))
		return &Exit{}
	case err != nil:
		r.Warn("the rules of an exit may be left: %v%s", err, advice(err))
		return &Exit{}
	case mended:
		r.Mended = append(r.Mended, "routing rules")
	}
	return state.Exit
}

// reconcileFilter turns forwarding on only behind the filter that limits it.
func (h *Host) reconcileFilter(state State, r *Report) {
	wanted := h.sysctls.wanted(h.routes.name, state, *r.View)
	if err := h.sysctls.restore(wanted); err != nil {
		r.Warn("a sysctl is not restored: %v", err)
	}
	state.Filter.opened = h.sysctls.note(wanted)
	repaired, err := h.filter.reconcile(state.Filter)
	r.Filtered = err == nil
	if h.filtered.Store(r.Filtered); err != nil {
		r.Warn("other programs' ports on the overlay addresses are open to the machine's other networks: nftables: %s%s", firstLine(err), advice(err))
		if h.unbound.Load() {
			r.Warn("the node's own ports are open to them too, as they are not bound to %s", h.routes.name)
		}
		if state.Filter.Confined {
			r.Fault("without nftables, a program that picks its own interface can bypass the exit")
		}
		return
	}
	if repaired {
		r.Mended = append(r.Mended, "nftables table "+h.filter.table.Name)
	}
	for _, err := range h.sysctls.set(wanted) {
		r.Warn("%v%s", err, advice(err))
	}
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

// Close removes what passes have added, and what they found of an earlier daemon's,
// unless it is to keep that. The interface is its owner's to close.
func (h *Host) Close(keep bool) error {
	for _, watch := range h.watches {
		_ = watch.Close()
	}
	h.watching.Wait()
	defer h.routes.Close()
	defer h.filter.close()
	if h.applied == nil || keep {
		return nil
	}
	return removeAll(h.routes, h.filter, h.sysctls)
}

// Sweep removes what a killed daemon left of an interface.
func Sweep(name string) error {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer handle.Close()
	if link, err := handle.LinkByName(name); err == nil && link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0 {
		return ErrInUse
	}
	filter := newFilterTable(name)
	defer filter.close()
	return removeAll(routeTable{Handle: handle, name: name, index: -1}, filter, sysctls{})
}

func removeAll(routes routeTable, filter *filterTable, changed sysctls) error {
	seen, err := routes.look()
	if err == nil {
		err = routes.removeUnreachable(seen, nil)
	}
	_, exitErr := routes.syncExit(State{}, nil)
	return errors.Join(err, exitErr, routes.setGroups(nil), filter.remove(changed))
}

// Deleted reports whether a queue has failed for want of its interface, which a pass makes anew.
func Deleted(err error) bool { return errors.Is(err, unix.EBADFD) }

func advice(err error) string {
	if errors.Is(err, os.ErrPermission) {
		return "; run as root, or grant CAP_NET_ADMIN"
	} else if errors.Is(err, unix.EROFS) {
		return "; make /proc/sys/net writable, or set it yourself"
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
