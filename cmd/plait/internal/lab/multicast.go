//go:build linux

package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// GroupSocket is a program's UDP socket for one multicast group.
type GroupSocket struct {
	*net.UDPConn
	host  *Host
	group netip.AddrPort
}

// Listen joins a group on an interface. With "" for that, the host's routes choose.
func (h *Host) Listen(group netip.AddrPort, name string) *GroupSocket {
	h.lab.t.Helper()
	return h.groupSocket(group, name, func(network string, on *net.Interface) (*net.UDPConn, error) {
		return net.ListenMulticastUDP(network, on, net.UDPAddrFromAddrPort(group))
	})
}

// Sender opens a socket that sends to a group, by an interface as for [Host.Listen], and joins none.
func (h *Host) Sender(group netip.AddrPort, name string) *GroupSocket {
	h.lab.t.Helper()
	return h.groupSocket(group, name, func(network string, on *net.Interface) (*net.UDPConn, error) {
		conn, err := net.ListenUDP(network, nil)
		switch {
		case err != nil || on == nil:
			return conn, err
		case group.Addr().Is4():
			return conn, ipv4.NewPacketConn(conn).SetMulticastInterface(on)
		}
		return conn, ipv6.NewPacketConn(conn).SetMulticastInterface(on)
	})
}

func (h *Host) groupSocket(group netip.AddrPort, name string, open func(network string, on *net.Interface) (*net.UDPConn, error)) *GroupSocket {
	h.lab.t.Helper()
	s, network := &GroupSocket{host: h, group: group}, "udp6"
	if group.Addr().Is4() {
		network = "udp4"
	}
	h.Do(fmt.Sprint("open a socket for ", group), func() (err error) {
		var on *net.Interface
		if name != "" {
			if on, err = net.InterfaceByName(name); err != nil {
				return err
			}
		}
		s.UDPConn, err = open(network, on)
		return err
	})
	h.lab.t.Cleanup(func() { _ = s.Close() })
	return s
}

// Say sends a datagram to the group.
func (s *GroupSocket) Say(text string) error {
	_, err := s.WriteToUDPAddrPort([]byte(text), s.group)
	return err
}

// Hear returns the next datagram, or "" if none comes in time.
func (s *GroupSocket) Hear(limit time.Duration) (text string, from netip.AddrPort) {
	s.host.lab.t.Helper()
	buffer := make([]byte, 1<<16)
	_ = s.SetReadDeadline(time.Now().Add(limit)) // if that fails, so does the read
	size, from, err := s.ReadFromUDPAddrPort(buffer)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return "", from
	}
	s.host.lab.Check(err, s.host.Name+": read a datagram")
	return string(buffer[:size]), from
}

const avahiConfig = "/etc/avahi/avahi-daemon.conf"

// InstallAvahi gives the host a bus, and its own copy of Avahi's config. That has the host's
// name, and asks no name server.
func (h *Host) InstallAvahi() {
	l := h.lab
	l.t.Helper()
	Need(l.t, "avahi-daemon")
	config, folder := l.ReadFile(avahiConfig), l.scratch("avahi")
	for key, value := range map[string]string{"host-name": h.Name, "enable-wide-area": "no"} {
		config = regexp.MustCompile("(?m)^#*"+key+"=.*").ReplaceAllString(config, key+"="+value)
	}
	l.Check(os.Mkdir(folder, 0o755), "make a folder for Avahi")
	l.WriteFile(folder+"/avahi-daemon.conf", config)
	h.Mount(folder, "/etc/avahi")
	h.StartBus()
}

// StartAvahi follows [Host.InstallAvahi], and returns once the daemon has claimed the host's name.
func (h *Host) StartAvahi() *Process {
	h.lab.t.Helper()
	// A change of user would keep it alive if the test were killed.
	avahi := h.Spawn("avahi-daemon", "--no-drop-root", "--no-chroot", "--no-rlimits")
	avahi.AwaitLog("Host name is " + h.Name + ".local")
	return avahi
}
