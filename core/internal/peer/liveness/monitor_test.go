package liveness

import (
	"net/netip"
	"testing"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
)

type deaf struct{}

func (deaf) Receive([]byte, netip.AddrPort, underlay.Socket) {}
func (deaf) Flush()                                          {}

func TestFramesFollowOnlyASocketThatLasts(t *testing.T) {
	listen := func(tentative bool) underlay.Socket {
		s, err := underlay.System{}.ListenUDP("udp", "127.0.0.1:0", underlay.UDPOptions{NewReceiver: func() underlay.Receiver { return deaf{} }})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = s.Close() })
		if !tentative {
			s.Confirm()
		}
		return s
	}
	first, trial, remote := listen(false), listen(true), listen(false).Address()
	l := lane.New(lane.Config{Secret: []byte("secret")})
	m := NewMonitor(l, Options{Candidates: []underlay.Path{underlay.NewPath(first, remote, netip.Addr{})}, Source: func(netip.Addr) netip.Addr { return netip.Addr{} }})
	afterAPongOn := func(socket underlay.Socket) underlay.Socket {
		m.Heard(Arrival{Probe: Probe{Pong: true}, From: underlay.NewPath(socket, remote, netip.Addr{}), At: clock.Now()})
		if m.Step(); l.Path() == nil {
			return nil
		}
		return l.Path().Socket()
	}
	if afterAPongOn(trial) != nil || m.Sound() || afterAPongOn(first) != first {
		t.Fatal("a new lane did not wait for the socket that lasts")
	}
	if m.pathHeard -= moveAfter; afterAPongOn(trial) != first {
		t.Fatal("the lane moved to a tentative socket")
	}
	afterAPongOn(first)
	if trial.Confirm(); first.Close() != nil || afterAPongOn(trial) != trial {
		t.Error("the lane stayed on a closed socket")
	}
}
