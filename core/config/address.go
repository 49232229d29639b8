package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/plait-mesh/plait/internal/iprange"
)

const (
	loopback         = "127.0.0.1"
	defaultHTTPPort  = 7525
	defaultSOCKSPort = 1080
	maxHost          = 253
)

var (
	hostPattern = regexp.MustCompile(`^([A-Za-z0-9_]([A-Za-z0-9_-]{0,61}[A-Za-z0-9_])?(\.|$))+$`)
	// numericEnd finds a mistyped IPv4 address: no top-level domain is all digits.
	numericEnd  = regexp.MustCompile(`(^|\.)[0-9]+\.?$`)
	digitsOnly  = regexp.MustCompile(`^[0-9]+$`)
	zonePattern = regexp.MustCompile(`^[\w.-]{0,32}$`)
)

// ParseAddress turns another node's address, as people type it, into the
// host:port of a [Peer]. The port may be left out, and so may the brackets of
// an IPv6 address that has no port.
func ParseAddress(text string) (string, error) {
	return remoteAddress(strings.TrimSpace(text), "", DefaultPort)
}

// remoteAddress reads an address to dial, which needs a real host and port.
func remoteAddress(text, defaultHost string, defaultPort uint16) (string, error) {
	host, port, err := splitAddress(text, defaultPort)
	if err != nil {
		return "", err
	}
	host = cmp.Or(host, defaultHost)
	if ip, err := netip.ParseAddr(host); host == "" || err == nil && (ip.IsUnspecified() || ip.IsMulticast()) {
		return "", fmt.Errorf("%.70q names no machine; give a host name or an IP address", text)
	}
	if port == 0 {
		return "", fmt.Errorf("%.70q has port 0, which cannot be dialled", text)
	}
	return joinAddress(host, port), nil
}

func listenAddress(text string) (string, error) {
	host, port, err := splitAddress(text, DefaultPort)
	return joinAddress(host, port), err
}

// httpAddress keeps a bare port on loopback. ":7525" asks for every interface.
func httpAddress(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	host, port, err := splitAddress(text, defaultHTTPPort)
	if digitsOnly.MatchString(text) {
		host = loopback
	}
	return joinAddress(host, port), err
}

func socksAddress(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	host, port, err := splitAddress(text, defaultSOCKSPort)
	if err != nil {
		return "", err
	}
	if host == "" || host == "localhost" {
		host = loopback
	}
	if ip, err := netip.ParseAddr(host); err != nil || !ip.IsLoopback() {
		return "", fmt.Errorf("%.70q is not on loopback, and the proxy asks for no password; did you mean %q?", text, joinAddress(loopback, port))
	}
	return joinAddress(host, port), nil
}

func joinAddress(host string, port uint16) string {
	return net.JoinHostPort(host, strconv.Itoa(int(port)))
}

// splitAddress reads a host, a port or both. The host comes back in its one
// spelling, or empty.
func splitAddress(text string, defaultPort uint16) (host string, port uint16, err error) {
	if text == "" {
		return "", 0, errors.New("the address is empty")
	}
	if _, rest, isURL := strings.Cut(text, "://"); isURL {
		return "", 0, fmt.Errorf("%.70q is a URL; did you mean %.70q?", text, strings.TrimRight(rest, "/"))
	}
	host, portText := text, strconv.Itoa(int(defaultPort))
	if h, p, err := net.SplitHostPort(text); err == nil {
		host, portText = h, p
	} else if digitsOnly.MatchString(text) {
		host, portText = "", text
	} else if len(text) > 2 && text[0] == '[' && text[len(text)-1] == ']' {
		host = text[1 : len(text)-1]
	}
	if host, err = parseHost(host); err != nil {
		return "", 0, err
	}
	number, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return "", 0, fmt.Errorf("%.70q has no valid port; use a number up to 65535", text)
	}
	return host, uint16(number), nil
}

func parseHost(host string) (string, error) {
	if host == "" || host == "*" {
		return "", nil
	}
	if ip, err := netip.ParseAddr(host); err == nil && zonePattern.MatchString(ip.Zone()) {
		return ip.Unmap().String(), nil
	}
	switch {
	case strings.Contains(host, ":"):
		return "", fmt.Errorf(`%.70q is not an address; write IPv6 with a port as "[2001:db8::1]:%d"`, host, DefaultPort)
	case numericEnd.MatchString(host):
		return "", fmt.Errorf("%.70q is not an IP address", host)
	case len(host) > maxHost || !hostPattern.MatchString(host):
		return "", fmt.Errorf("%.70q is not an IP address or a host name in ASCII", host)
	}
	return strings.ToLower(host), nil
}

func parseDomain(text string) (string, error) {
	domain := strings.Trim(text, ".")
	// A node's name and a dot go in front of it.
	if len(domain) > maxHost-64 || !hostPattern.MatchString(domain) {
		return "", fmt.Errorf(`%.70q is not a domain such as "plait" or "mesh.internal"`, text)
	}
	return strings.ToLower(domain), nil
}

// parseCIDR takes a bare address as the range of that one host.
func parseCIDR(text string) (netip.Prefix, error) {
	if ip, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil && ip.Zone() == "" {
		return iprange.Host(ip.Unmap()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil || prefix.Addr().Is4In6() {
		return prefix, fmt.Errorf(`%.70q is not a CIDR such as "192.168.1.0/24"`, text)
	}
	if prefix != prefix.Masked() {
		return prefix, fmt.Errorf("%q has host bits set; did you mean %q, or only %q?", text, prefix.Masked(), prefix.Addr())
	}
	return prefix, nil
}

func parsePorts(text string) (PortRange, error) {
	firstText, lastText, isRange := strings.Cut(text, "-")
	if !isRange {
		lastText = firstText
	}
	first, firstErr := strconv.ParseUint(strings.TrimSpace(firstText), 10, 16)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(lastText), 10, 16)
	switch {
	case firstErr != nil || lastErr != nil || min(first, last) == 0:
		return PortRange{}, fmt.Errorf(`%.70q is not a port from 1 to 65535, or a range such as "8000-8099"`, text)
	case first > last:
		return PortRange{}, fmt.Errorf(`%.70q runs backwards; did you mean "%d-%d"?`, text, last, first)
	}
	return PortRange{First: uint16(first), Last: uint16(last)}, nil
}
