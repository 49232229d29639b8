//go:build unix

package scale

import (
	"runtime"
	"runtime/debug"
	"syscall"
	"testing/synctest"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
)

// usage is what one node has spent, on average.
type usage struct {
	// sent is bytes on the wire, with all headers.
	sent float64
	// allocated is bytes of heap. It follows the processor time, and no other load disturbs it.
	allocated float64
	cpu       time.Duration
}

func (u usage) minus(v usage) usage {
	return usage{u.sent - v.sent, u.allocated - v.allocated, u.cpu - v.cpu}
}

func (u usage) over(divisor float64) usage {
	return usage{u.sent / divisor, u.allocated / divisor, time.Duration(float64(u.cpu) / divisor)}
}

// spend returns the usage during some work. That of the processor and the heap is the
// whole program's, so no other test may be running.
func (m *mesh) spend(work func()) usage {
	read := func() (total usage) {
		synctest.Wait()
		for _, l := range m.links {
			total.sent += float64(l.Bytes())
		}
		var memory runtime.MemStats
		var process syscall.Rusage
		runtime.ReadMemStats(&memory)
		m.Check(syscall.Getrusage(syscall.RUSAGE_SELF, &process), "read the processor time")
		total.allocated, total.cpu = float64(memory.TotalAlloc), time.Duration(process.Utime.Nano()+process.Stime.Nano())
		return total
	}
	before := read()
	work()
	return read().minus(before).over(float64(len(m.nodes)))
}

// costs are those of one node.
type costs struct {
	size      int
	converged time.Duration
	start     usage
	memory    float64 // bytes of live heap
	idle      usage   // in a second
	flap      usage   // beyond the idle usage
}

// plan says how long a measurement takes.
type plan struct {
	rest  time.Duration // between the start and the figures for an idle node
	flaps int
}

// idleTime is a multiple of flapTime, and of the periods of what an idle node does.
const idleTime = 3 * flapTime

func measure(l *vlab.Lab, size int, p plan) costs {
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	m, c := newMesh(l, size), costs{size: size}
	defer m.stop()
	empty := l.Heap()
	c.start = m.spend(func() {
		l.Start(m.nodes...)
		m.converge()
		c.converged = l.Now()
		time.Sleep(10 * time.Second)
	})
	time.Sleep(p.rest)
	c.memory = float64(l.Heap()-empty) / float64(size)

	// One collection of all the nodes' heaps costs more than a flap, and would fall on any figure.
	debug.SetGCPercent(-1)
	c.idle = m.spend(func() { time.Sleep(idleTime) }).over(idleTime.Seconds())
	c.flap = m.spend(func() {
		for i := range p.flaps {
			m.flap(m.links[i*len(m.links)/p.flaps])
		}
	}).over(float64(p.flaps)).minus(c.idle.over(1 / flapTime.Seconds()))
	debug.SetGCPercent(100)
	l.Logf("| %s %v", l.Strategy, c)

	if m.converge(); !m.onDemand() {
		m.checkRoutes()
	}
	m.pingAcross()
	return c
}
