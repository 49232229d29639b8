package udp

import (
	"testing"
	"testing/synctest"
	"time"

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
	withoutChecksums(t, s, 1)
	exchange(t, s, s, in)
	if gso, gro := s.Offloads(); gso || !gro {
		t.Errorf("GSO %v, GRO %v", gso, gro)
	}
}

// withoutChecksums has the kernel refuse to segment, as it does for a card that lacks them.
func withoutChecksums(t *testing.T, s *Socket, on int) {
	if err := sockopt.Apply(s.conns[0].file, func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_NO_CHECK, on) }); err != nil {
		t.Fatal(err)
	}
}

func TestGSOIsTriedAgainAfterARefusal(t *testing.T) {
	s, _ := listen(t, "127.0.0.1:0", true)
	far, in := listen(t, "127.0.0.1:0", true)
	sent := 0
	// The socket's threads are outside the bubble, but a send starts its timer inside.
	synctest.Test(t, func(t *testing.T) {
		sendsWithGSO := func() bool {
			var batch Batch
			path := &Path{Socket: s, Remote: far.Address()}
			batch.Add(path, batch.Reserve(100))
			batch.Add(path, batch.Reserve(100))
			if sent += 2; batch.Flush() != 0 {
				t.Error("a datagram was refused for good")
			}
			gso, _ := s.Offloads()
			return gso
		}
		withoutChecksums(t, s, 1)
		for range 2 {
			if sendsWithGSO() {
				t.Fatal("GSO is on after a refusal")
			}
			time.Sleep(gsoRest + time.Second)
		}
		if withoutChecksums(t, s, 0); !sendsWithGSO() {
			t.Error("GSO has not come back")
		}
		withoutChecksums(t, s, 1)
		sendsWithGSO()
		s.SetOffloads(false)
		if time.Sleep(2 * gsoRest); sendsWithGSO() {
			t.Error("GSO has come back after it was turned off")
		}
	})
	for range sent {
		<-in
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
