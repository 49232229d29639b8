package udp

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/transport/internal/sockopt"
)

func TestOffloadsFallBackAtStart(t *testing.T) {
	defer func() { setOption = unix.SetsockoptInt }()
	for _, lacking := range []int{unix.UDP_SEGMENT, unix.UDP_GRO} {
		setOption = func(fd, level, option, value int) error {
			if option == lacking {
				return unix.ENOPROTOOPT
			}
			return unix.SetsockoptInt(fd, level, option, value)
		}
		s, in := listen(t, "127.0.0.1:0", true)
		if gso, gro := s.Offloads(); gso != (lacking != unix.UDP_SEGMENT) || gro != (lacking != unix.UDP_GRO) {
			t.Errorf("without option %d: GSO %v, GRO %v", lacking, gso, gro)
		}
		exchange(t, s, s, in)
	}
}

func TestGSOFallsBackWhenTheKernelRefusesItLater(t *testing.T) {
	s, in := listen(t, "127.0.0.1:0", true)
	exchange(t, s, s, in)
	if gso, _ := s.Offloads(); !gso {
		t.Fatal("GSO is off before any refusal")
	}
	// The kernel cannot segment without checksums, as with a card that lacks them.
	if err := sockopt.Apply(s.conns[0].file, func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_NO_CHECK, 1) }); err != nil {
		t.Fatal(err)
	}
	exchange(t, s, s, in)
	if gso, gro := s.Offloads(); gso || !gro {
		t.Errorf("GSO %v, GRO %v", gso, gro)
	}
}

// gate is an inbox that holds its reader up in each Flush until it is opened.
type gate struct {
	inbox
	open chan struct{}
}

func (g gate) Flush() { <-g.open }

func TestTurningOffloadsOffKeepsWhatTheKernelHasJoined(t *testing.T) {
	for range 20 {
		g := gate{make(inbox, 1024), make(chan struct{})}
		s, err := Listen("udp", "127.0.0.1:0", Options{Offloads: true, NewReceiver: func() Receiver { return g }})
		if err != nil {
			t.Fatal(err)
		}
		var batch Batch
		path := &Path{Socket: s, Remote: s.Address()}
		for i := range 200 {
			if batch.Add(path, batch.Reserve(100)); i%2 == 1 {
				batch.Flush()
			}
		}
		close(g.open)
		s.SetOffloads(false)
		if _, gro := s.Offloads(); s.Close() != nil || gro || len(g.inbox) != 200 {
			t.Fatalf("200 datagrams became %d; GRO is %v", len(g.inbox), gro)
		}
	}
}
