package actor

import proto "github.com/asynkron/protoactor-go/actor"

// dispatcher runs a mailbox on a new goroutine, as protoactor's own does.
type dispatcher struct{}

var _ proto.Dispatcher = dispatcher{}

func (dispatcher) Throughput() int { return 300 }

func (dispatcher) Schedule(run func()) {
	go func() {
		growStack(0)
		run()
	}()
}

// growStack gives the goroutine 16 KiB while there are no frames to move. A step would
// otherwise double its stack several times from deep inside, at a third of its cost.
//
//go:noinline
func growStack(at int) byte {
	var room [10 << 10]byte
	return room[at]
}
