package kernel

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// Watch calls changed, until Close, whenever the kernel announces a change of
// links, addresses, routes, rules, forwarding or nftables. Those of a pass count too.
func (h *Host) Watch(changed func()) error {
	// Who may not hear of nftables may not change them either, and a pass says so.
	_ = h.subscribe(changed, unix.NETLINK_NETFILTER, unix.NFNLGRP_NFTABLES)
	return h.subscribe(changed, unix.NETLINK_ROUTE, unix.RTNLGRP_LINK,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV4_NETCONF,
		unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_IPV6_NETCONF)
}

func (h *Host) subscribe(changed func(), protocol int, groups ...int) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return fmt.Errorf("open a netlink socket: %w", err)
	}
	address := &unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	for _, group := range groups {
		address.Groups |= 1 << (group - 1)
	}
	socket := os.NewFile(uintptr(fd), "netlink")
	if err := unix.Bind(fd, address); err != nil {
		return errors.Join(fmt.Errorf("subscribe to netlink: %w", err), socket.Close())
	}
	h.watches = append(h.watches, socket)
	h.watching.Go(func() {
		// What a message says does not matter, so one that is cut short or lost is as good.
		for buffer := make([]byte, 1); ; changed() {
			if _, err := socket.Read(buffer); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
		}
	})
	return nil
}
