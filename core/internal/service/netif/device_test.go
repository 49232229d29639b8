package netif

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/transport/device"
	"github.com/plait-mesh/plait/transport/identity"
)

// unopenedTUN is a device in TUN mode, on a node that knows no other member.
func unopenedTUN() *Device {
	own := &identity.Certificate{Addresses: []netip.Prefix{netip.MustParsePrefix("10.99.0.1/16")}}
	plane := new(dataplane.Plane)
	plane.Directory.Store(directory.New(&directory.Member{Certificate: own}, nil, directory.Choices{}))
	tun := new(device.TUN)
	d := &Device{Device: tun, tun: tun}
	d.plane.Store(plane)
	return d
}

func TestATUNNodeDialsNothingOutsideTheMesh(t *testing.T) {
	outside, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer outside.Close()
	for _, host := range []string{"127.0.0.1", ""} {
		address := fmt.Sprint(host, ":", outside.Addr().(*net.TCPAddr).Port)
		if conn, err := unopenedTUN().DialContext(t.Context(), "tcp", address); err == nil {
			conn.Close()
			t.Errorf("%s was dialled outside the tunnel", address)
		}
	}
}
