package why

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/plait-mesh/plait/core/config"
)

var hostPattern = regexp.MustCompile(`^[a-z0-9_][a-z0-9_.-]{0,252}$`)

// parseTarget reads HOST, HOST:PORT or HOST:PORT/udp. The host comes back in lower case, with no final dot.
func parseTarget(text string) (config.Target, error) {
	rest, protocol, named := strings.Cut(strings.ToLower(strings.TrimSpace(text)), "/")
	t, sound := config.Target{Host: rest, Protocol: config.ProtocolICMP}, !named
	if host, digits, err := net.SplitHostPort(rest); err == nil {
		port, err := strconv.ParseUint(digits, 10, 16)
		t = config.Target{Host: host, Protocol: cmp.Or(config.Protocol(protocol), config.ProtocolTCP), Port: uint16(port)}
		sound = err == nil && port != 0 && (t.Protocol == config.ProtocolTCP || t.Protocol == config.ProtocolUDP)
	}
	if address, err := netip.ParseAddr(strings.Trim(t.Host, "[]")); err == nil && address.Zone() == "" {
		t.Host = address.Unmap().String()
	} else if t.Host = strings.TrimRight(t.Host, "."); !hostPattern.MatchString(t.Host) {
		sound = false
	}
	if !sound {
		return config.Target{}, fmt.Errorf(`%.70q is not a target; write "db:5432", "db.plait", "10.99.0.2:53/udp" or "[fd99::2]:22"`, text)
	}
	return t, nil
}
