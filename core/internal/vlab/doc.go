// Package vlab runs whole nodes in virtual time, on the in-memory network of
// package vnet. It needs no root, and ten minutes pass in a moment.
//
//	func TestMain(m *testing.M) { vlab.Main(m, strategies.BuiltIn()) }
//
//	func TestAStallOnTheOnlyLink(t *testing.T) {
//		vlab.EachStrategy(t, func(l *vlab.Lab) {
//			a, b := l.Node("a"), l.Node("b")
//			wire := l.Link(a, b)
//			l.Start(a, b)
//			a.Reach(b.IPv4)
//
//			ping, control := a.Pinger(b.IPv4), a.Pinger(l.Bare(a, b))
//			wire.Set(netem.Conditions{Delay: 20 * time.Millisecond, Stall: time.Second, Every: 10 * time.Second})
//			time.Sleep(time.Minute)
//			got, bare := ping.Finish(), control.Finish()
//			l.AtMost("the silence", got.Silence, bare.Silence+300*time.Millisecond)
//		})
//	}
//
// A [Host] is a machine, a [vnet.Segment] joins hosts, and a [Node] is a host with
// a certificate and an unmodified [core.Node]. The names are those of the namespace
// lab, which is for what needs a kernel: devices, kernel routes, offloads, IPv6,
// beacons and plugins.
//
// A [Lab] is also the test: use its Errorf and Fatalf, not those of the outer
// [testing.T]. Methods fail the test rather than return errors, so call them from
// the scenario's goroutine. Each lab ends by checking that its nodes have left no
// goroutine or socket behind, and that no actor has failed.
//
// A failure prints the seed, the faults, and the end of the nodes' merged log.
// PLAIT_SEED sets the seed, and PLAIT_LOG=1 prints all the log that was kept, even
// on success. A seed replays the network's loss and jitter, but not the order of
// goroutines or the nodes' own random choices.
//
// Virtual time stands still while any goroutine runs or waits for a [sync.Mutex].
// So computing takes no time, and a node that spins, or waits for the network
// with a contended lock held, hangs the lab. After a real minute of that, and one
// more for each 50 nodes, it panics.
package vlab
