package device

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"go4.org/netipx"
	"golang.org/x/sys/unix"
)

// configure sets up an interface that has just been attached.
func (t *TUN) configure() error {
	link, err := t.netlink.LinkByName(t.name)
	if err != nil {
		return fmt.Errorf("look it up: %w", err)
	}
	t.link = link
	if !t.adopted {
		// Both are savings that we can do without. With no link-local address
		// the kernel solicits no routers, and since a TUN interface never
		// pushes back, a queueing discipline has nothing to do.
		const noLinkLocal = 1
		_ = t.netlink.LinkSetIP6AddrGenMode(link, noLinkLocal)
		_ = t.netlink.QdiscReplace(&netlink.GenericQdisc{
			QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_ROOT},
			QdiscType:  "noqueue",
		})
	}
	t.mtu.Store(int64(t.wanted.MTU))
	_, err = t.conform(link)
	return err
}

// Mend compares the interface with the kernel's account of it, and undoes what
// other programs have done: to its existence, name, master, MTU, state, carrier
// and addresses. It returns a few words on each repair. Routes are left to [TUN.SetRoutes].
func (t *TUN) Mend() (mended []string, err error) {
	err = t.change(func() error {
		if slices.ContainsFunc(t.files, t.orphaned) {
			if err := t.reattach(); err != nil {
				return fmt.Errorf("it was deleted, and cannot be made anew: %w", err)
			}
			mended, t.adopted, t.addresses = []string{"interface " + t.name}, false, nil
			defer t.negotiate(t.wanted.Offloads)
			return t.configure()
		}
		link, err := t.netlink.LinkByIndex(t.link.Attrs().Index)
		if _, gone := errors.AsType[netlink.LinkNotFoundError](err); gone {
			return errors.New("it has been moved to another network namespace; move it back, or restart the node")
		} else if err != nil {
			return fmt.Errorf("look it up: %w", err)
		}
		mended, err = t.conform(link)
		return err
	})
	return mended, err
}

// conform changes only what is not as wanted, so an interface that the operator
// prepared needs no privilege.
func (t *TUN) conform(link netlink.Link) (changed []string, err error) {
	is, renamed := link.Attrs(), link.Attrs().Name != t.name
	for _, step := range []struct {
		needed       bool
		what, action string
		do           func() error
	}{
		{renamed, "name", "give it back its name", func() error {
			return errors.Join(t.netlink.LinkSetDown(link), t.netlink.LinkSetName(link, t.name))
		}},
		{is.MasterIndex != t.link.Attrs().MasterIndex, "master", "give it back its master", func() error {
			return t.netlink.LinkSetMasterByIndex(link, t.link.Attrs().MasterIndex)
		}},
		{is.MTU != t.wanted.MTU, "MTU", fmt.Sprint("set its MTU to ", t.wanted.MTU), func() error { return t.netlink.LinkSetMTU(link, t.wanted.MTU) }},
		{renamed || is.Flags&net.FlagUp == 0, "state", "bring it up", func() error { return t.netlink.LinkSetUp(link) }},
		{is.Flags&net.FlagUp != 0 && is.RawFlags&unix.IFF_LOWER_UP == 0, "carrier", "turn its carrier on", func() error {
			return t.out.control(func(fd int) error { return unix.IoctlSetPointerInt(fd, unix.TUNSETCARRIER, 1) })
		}},
	} {
		if !step.needed {
			continue
		}
		if err := step.do(); err != nil {
			return changed, fmt.Errorf("%s: %w", step.action, err)
		}
		changed = append(changed, fmt.Sprintf("%s of %s", step.what, t.name))
	}
	added, err := t.addAddresses()
	return append(changed, added...), err
}

func (t *TUN) setMTU(mtu int) error {
	old := t.mtu.Load()
	if int64(mtu) == old {
		return nil
	}
	// A queue drops what exceeds t.mtu, so that rises first and falls last.
	t.mtu.Store(max(old, int64(mtu)))
	if err := t.netlink.LinkSetMTU(t.link, mtu); err != nil {
		t.mtu.Store(old)
		return fmt.Errorf("set its MTU to %d: %w", mtu, err)
	}
	t.mtu.Store(int64(mtu))
	return nil
}

func (t *TUN) addAddresses() (added []string, err error) {
	present, err := dump(func() ([]netlink.Addr, error) { return t.netlink.AddrList(t.link, netlink.FAMILY_ALL) })
	if err != nil {
		return nil, fmt.Errorf("list its addresses: %w", err)
	}
	for _, prefix := range t.wanted.Addresses {
		address := &netlink.Addr{IPNet: netipx.PrefixIPNet(prefix), Flags: unix.IFA_F_NODAD}
		if i := slices.IndexFunc(present, address.Equal); i >= 0 {
			if present[i].Flags&unix.IFA_F_TENTATIVE != 0 || t.isLocal(prefix.Addr()) {
				continue
			}
			_ = t.netlink.AddrDel(t.link, address) // if that fails, so does what follows
		}
		switch err := t.netlink.AddrAdd(t.link, address); {
		case err == nil:
			added = append(added, fmt.Sprint("address ", prefix))
			if !slices.ContainsFunc(t.addresses, func(a *netlink.Addr) bool { return a.Equal(*address) }) {
				t.addresses = append(t.addresses, address)
			}
		case !prefix.Addr().Is6() || !errors.Is(err, unix.EACCES) && !errors.Is(err, unix.EOPNOTSUPP):
			return added, fmt.Errorf("add address %s: %w", prefix, err)
		case !t.wanted.OptionalIPv6:
			return added, fmt.Errorf("add address %s: IPv6 is off on this host; run \"sysctl net.ipv6.conf.default.disable_ipv6=0\", %s", prefix, orUserspace)
		}
	}
	return added, nil
}

// isLocal reports whether the kernel delivers an address's packets to this machine.
// It does so by a route that comes with the address, and can be deleted without it.
func (t *TUN) isLocal(address netip.Addr) bool {
	if t.link.Attrs().MasterIndex != 0 {
		return true // that route is in the table of the operator's VRF
	}
	routes, err := t.netlink.RouteGet(address.AsSlice())
	return err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL
}

func (t *TUN) removeAddresses() error {
	var errs []error
	for _, address := range t.addresses {
		if err := t.netlink.AddrDel(t.link, address); err != nil && !errors.Is(err, unix.EADDRNOTAVAIL) {
			errs = append(errs, fmt.Errorf("remove address %s: %w", address.IPNet, err))
		}
	}
	return errors.Join(errs...)
}
