// Package lab runs the built plait binary on networks made of Linux network
// namespaces, for the end-to-end tests and the benchmark.
//
//	l := lab.New(t)
//	ring := l.Ring("a", "b", "c", "d")
//	a, b, c := ring[0], ring[1], ring[2]
//	l.Start(ring...)
//	a.Reach(c.IPv4)
//
//	ping := a.Pinger(c.IPv4)
//	l.Between(b, c).Drop(lab.Everything)
//	ping.Await(100)
//	t.Log(ping.Stop())
//
// A [Host] is a namespace, a [Segment] joins hosts, and a [Node] is a host with
// a certificate and a daemon. Nothing joins a lab to the machine's own network
// or to another lab, so tests may run in parallel and use any port.
//
// A [Lab.ShapedWire] has the link conditions of package netem, as the virtual lab
// does, and they may change while it runs:
//
//	wire := l.ShapedWire(a, b, netem.Conditions{Delay: 20 * time.Millisecond})
//	a.Dial(b)
//	l.Start(a, b)
//	wire.ShapeTo(b, netem.Conditions{Loss: 0.2})
//	wire.Stall(time.Second)
//
// [Process.Freeze] and [Process.Thaw] pause a node's daemon, and resume it.
//
// Each host has an empty /run, so none can reach the machine's D-Bus or resolver.
// [Host.StartBus] and [Host.StartResolved] give it its own.
//
// Methods fail the test rather than return errors, so call them from the test's
// goroutine. When a test fails, it shows the logs of the processes that it ran.
//
// The namespaces have no entry in /run/netns: they and their processes end with
// the program, however it ends. To look inside one, use "nsenter -n -t PID".
//
// To run a node on the first release, set its Program to Release(t, "cmd/plait").
//
// PLAIT_BINARY names a binary to use instead of building one, such as one built
// with -race. A daemon that panics or reports a race fails its test.
package lab
