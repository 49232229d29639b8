package core

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/peer/lan"
	"github.com/plait-mesh/plait/core/internal/service/admin"
	"github.com/plait-mesh/plait/core/internal/service/dns"
	"github.com/plait-mesh/plait/core/internal/service/proxy"
	"github.com/plait-mesh/plait/core/internal/service/web"
	"github.com/plait-mesh/plait/transport/identity"
)

// wantedListeners returns the optional services of a config.
func (n *Node) wantedListeners(s *setup) (wanted []*listener) {
	if address := s.Admin.HTTP; address != "" {
		wanted = append(wanted, n.onHost("admin.http", address, func(l net.Listener) io.Closer {
			server := admin.NewHTTP(web.Handler(n, address), n.log)
			server.Serve(l)
			return server
		}))
	}
	if address := s.Proxy.SOCKS; address != "" {
		wanted = append(wanted, n.onHost("proxy.socks", address, func(l net.Listener) io.Closer {
			return proxy.SOCKS(l, n.DialContext, n.resolve, n.log)
		}))
	}
	if s.WireGuard != nil {
		wanted = append(wanted, n.gateway(s.WireGuard.Listen))
	}
	if s.Discovery.LAN {
		wanted = append(wanted, n.discovery(s.Discovery.Port))
	}
	for _, own := range s.credentials.Certificate.Addresses {
		if s.DNS != nil {
			wanted = append(wanted, n.nameServer(netip.AddrPortFrom(own.Addr(), s.DNS.Port), s.DNS.Domain, admits(s.Config, s.credentials)))
		}
		if s.credentials.Certificate.Exit && s.Exit == nil && n.device.HasKernel() {
			wanted = append(wanted, n.exitResolver(own.Addr()))
		}
		for _, e := range s.Expose {
			wanted = append(wanted, n.exposed(netip.AddrPortFrom(own.Addr(), e.Port), e))
		}
	}
	return wanted
}

// hostPort names a TCP port of the machine. Port 0 is another for each service.
func hostPort(service, address string) string {
	if _, port, _ := net.SplitHostPort(address); port != "0" {
		return "host tcp " + port
	}
	return service
}

func (n *Node) onHost(name, address string, serve func(net.Listener) io.Closer) *listener {
	return &listener{name: name, detail: "on " + address, port: hostPort(name, address), bind: func() (io.Closer, func() io.Closer, error) {
		l, err := net.Listen("tcp", address)
		return l, func() io.Closer {
			n.log.Info("serving", "service", name, "address", l.Addr().String())
			return serve(l)
		}, err
	}}
}

func (n *Node) discovery(port uint16) *listener {
	return &listener{name: "discovery", detail: fmt.Sprint("on port ", port), port: fmt.Sprint("host udp ", port), bind: func() (io.Closer, func() io.Closer, error) {
		conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(port)})
		return conn, func() io.Closer {
			n.bypass.AddConn(conn)
			return lan.Start(conn, lan.Options{Group: n.services, Links: n.links, Ports: n.ports, Plane: n.plane, Verifier: n.verifier, Strategies: n.strategies})
		}, err
	}}
}

// admits reports whether some network beneath the mesh may reach the overlay addresses.
func admits(c *config.Config, own *identity.Credentials) bool {
	return c.Interface.Mode == config.ModeTUN && len(own.Certificate.Subnets)+len(c.Subnets.Admit) > 0
}

func (n *Node) nameServer(at netip.AddrPort, domain string, admitting bool) *listener {
	detail := fmt.Sprintf("on %s for .%s", at, domain)
	if admitting {
		detail += ", to local networks too"
	}
	return n.dnsListener("dns", detail, at, admitting, domain, n.names, n.upstreamWithClients)
}

func (n *Node) dnsListener(name, detail string, at netip.AddrPort, admitting bool, domain string, names *dns.Names, upstream dns.Upstream) *listener {
	return &listener{name: name, detail: detail, port: "mesh udp " + at.String(), bind: func() (io.Closer, func() io.Closer, error) {
		udp, err := n.device.ListenUDP(at, admitting)
		if errors.Is(err, syscall.EAFNOSUPPORT) {
			return io.NopCloser(nil), func() io.Closer { return nil }, nil // the kernel has no IPv6, as the device warns
		} else if err != nil {
			return nil, nil, err
		}
		tcp, err := n.device.ListenTCP(at, admitting)
		if err != nil {
			return nil, nil, errors.Join(err, udp.Close())
		}
		return both{udp, tcp}, func() io.Closer { return dns.Serve(udp, tcp, domain, names, upstream) }, nil
	}}
}

func (n *Node) exposed(at netip.AddrPort, e config.Expose) *listener {
	port := fmt.Sprint(e.Protocol, " ", at)
	return &listener{name: "expose", detail: fmt.Sprintf("on %s for %s", port, e.To), port: "mesh " + port, bind: func() (io.Closer, func() io.Closer, error) {
		if e.Protocol == config.ProtocolUDP {
			conn, err := n.ListenUDP(at)
			return conn, func() io.Closer { return proxy.ExposeUDP(conn, e.To, n.log) }, err
		}
		l, err := n.ListenTCP(at)
		return l, func() io.Closer { return proxy.ExposeTCP(l, e.To, n.log) }, err
	}}
}

type both [2]io.Closer

func (b both) Close() error { return errors.Join(b[0].Close(), b[1].Close()) }
