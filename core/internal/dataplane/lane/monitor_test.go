package lane

import (
	"net/netip"
	"testing"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/transport/udp"
)

func TestFramesFollowOnlyASocketThatLasts(t *testing.T) {
	listen := func(tentative bool) *udp.Socket {
		s, err := udp.Listen("udp", "127.0.0.1:0", udp.Options{Tentative: tentative, NewReceiver: func() udp.Receiver { return deaf{} }})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = s.Close() })
		return s
	}
	first, trial, remote := listen(false), listen(true), listen(false).Address()
	l := New(Config{Secret: []byte("secret")})
	m := NewMonitor(l, netip.Addr{}, nil)
	afterAPongOn := func(socket *udp.Socket) *udp.Socket {
		m.Heard(Arrival{Probe: Probe{Pong: true}, From: udp.Path{Socket: socket, Remote: remote}, At: clock.Now()})
		if m.Step(); l.Path() == nil {
			return nil
		}
		return l.Path().Socket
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
