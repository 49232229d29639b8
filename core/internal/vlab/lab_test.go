package vlab

import (
	"fmt"
	"testing"
	"time"

	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/strategies"
)

const ms = time.Millisecond

func TestMain(m *testing.M) { Main(m, strategies.BuiltIn()) }

func TestPingsAndStreamsCrossARelay(t *testing.T) {
	EachStrategy(t, func(l *Lab) {
		line := l.Line("a", "b", "c")
		a, b, c := line[0], line[1], line[2]
		l.Between(b, c).Set(netem.Conditions{Delay: 10 * ms, Rate: 5 * netem.Mbps})
		l.Start(line...)
		a.Reach(c.IPv4)
		ping := a.Pinger(c.IPv4)
		ping.Await(100)
		if pings := ping.ExpectNoLoss(); pings.Median < 20*ms || pings.Median > 21*ms {
			l.Errorf("over 10 ms each way: %v", pings)
		}
		stream := a.Stream(c, c.IPv4, Flood)
		time.Sleep(3 * time.Second)
		transfer := stream.Stop()
		if goodput := transfer.Goodput(); goodput < 4*netem.Mbps || goodput > 4500*netem.Kbps {
			l.Errorf("over 5 Mb/s: %v", transfer)
		}
		if relayed := b.Status().Traffic.Relayed.Bytes; relayed < uint64(transfer.Bytes) {
			l.Errorf("the relay carried %d bytes of %d", relayed, transfer.Bytes)
		}
	})
}

// This is the lab's benchmark: "go test -v -run TwentyNodes" prints its real time.
// It cannot be a [testing.B], with which no bubble can be made.
func TestTwentyNodesRunForTenMinutes(t *testing.T) {
	Run(t, func(l *Lab) {
		var names []string
		for i := range 20 {
			names = append(names, fmt.Sprint("n", i))
		}
		ring := l.Ring(names...)
		for i := 0; i < 10; i += 2 {
			l.Link(ring[i], ring[i+10])
		}
		l.Start(ring...)
		from, to := ring[1], ring[15]
		from.Reach(to.IPv4)
		time.Sleep(5 * time.Minute)
		ring[0].PowerOff()
		time.Sleep(5 * time.Minute)
		if !from.Ping(to.IPv4, pingSize, time.Second) || from.Status().Members != 19 {
			l.Errorf("no answer, or the wrong members: %+v", from.Status())
		}
	})
}
