package config

import (
	"cmp"
	"fmt"
	"net/netip"
)

const defaultWireGuardPort = 51820

// WireGuard makes the node a gateway for stock WireGuard clients.
type WireGuard struct {
	// Networks hold the clients' addresses. There is one, or one of each IP version,
	// and each lies in a subnet of the node's certificate.
	Networks []netip.Prefix
	// Endpoint is the host:port that clients dial.
	Endpoint string
	// Listen is a host:port, whose host may be empty.
	Listen string
}

func (l *loader) decodeWireGuard() {
	b, w, port := l.root.block("wireguard"), WireGuard{}, uint16(defaultWireGuardPort)
	if setList(b, "network", &w.Networks, 2, textual(clientNetwork)) {
		if len(w.Networks) == 0 {
			b.addf(b.where("network"), `network is empty; give the clients' range, such as "10.98.0.0/24"`)
		} else if len(w.Networks) == 2 && w.Networks[0].Addr().Is4() == w.Networks[1].Addr().Is4() {
			b.addf(b.where("network"), "network: give at most one range for IPv4, and one for IPv6")
		}
	}
	if set(b, "endpoint", &w.Endpoint, textual(func(text string) (string, error) { return remoteAddress(text, "", port) })) {
		_, port, _ = splitAddress(w.Endpoint, port)
	}
	set(b, "listen", &w.Listen, textual(func(text string) (string, error) {
		host, chosen, err := splitAddress(text, port)
		if err == nil && chosen == 0 {
			err = fmt.Errorf("%.70q has port 0, which clients could not find", text)
		}
		return joinAddress(host, chosen), err
	}))
	if !b.present {
		return
	}
	b.require("network", `"10.98.0.0/24"`)
	b.require("endpoint", `"vpn.example.org:51820"`)
	w.Listen = cmp.Or(w.Listen, joinAddress("", port))
	l.config.WireGuard = &w
}

func clientNetwork(text string) (netip.Prefix, error) {
	network, err := parseCIDR(text)
	if widest := network.Addr().BitLen() - 2; err == nil && network.Bits() > widest {
		err = fmt.Errorf("%s has no room for a client; use /%d or a wider range", network, widest)
	}
	return network, err
}
