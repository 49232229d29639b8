package udp

import (
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"
)

func TestADivertedDestinationSeesNoDifference(t *testing.T) {
	for _, address := range []string{"127.0.0.2:0", "[::1]:0"} {
		from, back := listen(t, address, true)
		to, in := listen(t, address, true)
		path := &Path{Socket: from, Remote: to.Address()}
		shared := path.outlet()
		if path.divert(shared, unix.EPERM) || !path.divert(shared, unix.EAGAIN) || path.outlet() == shared || path.divert(path.outlet(), unix.EAGAIN) {
			t.Fatal("want one diversion, and only from a full buffer")
		}
		exchange(t, from, to, in)
		exchange(t, to, from, back)
	}
}

func TestIdleOutletsMakeRoom(t *testing.T) {
	s, _ := listen(t, "127.0.0.1:0", true)
	for i := range 2 * maxOutlets {
		path := &Path{Socket: s, Remote: netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 1, byte(i)}), 9)}
		if !path.divert(path.outlet(), unix.EAGAIN) || len(*s.outlets.own.Load()) > maxOutlets {
			t.Fatalf("destination %d leaves %d outlets", i, len(*s.outlets.own.Load()))
		}
	}
}
