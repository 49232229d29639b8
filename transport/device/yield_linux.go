package device

import (
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A burst is at least burstLength datagrams of at most smallDatagram bytes.
	burstLength   = 32
	smallDatagram = 512

	// A yield of longYield has gone to more than a reader. Sleeps take the place of
	// yields for sleepsFor after that.
	longYield = time.Millisecond
	sleepsFor = 25 * time.Millisecond
	sleepTime = 100 * time.Microsecond
)

// yielder lets a program that waits for this core read a burst. Small datagrams are
// written far faster than they are read, and a socket holds only about 256. The rest
// wait in ours meanwhile, which is far larger.
//
// A yield costs nothing if nobody waits, but gives a busy program a whole time slice.
// A sleep is short whoever waits, but would slow a thread that has its core to itself.
type yielder struct {
	yield       func()
	sleep       func(time.Duration)
	sleepsUntil time.Time
}

func (y *yielder) giveWay() {
	began := time.Now()
	if began.Before(y.sleepsUntil) {
		y.sleep(sleepTime)
		return
	}
	y.yield()
	if now := time.Now(); now.Sub(began) >= longYield {
		y.sleepsUntil = now.Add(sleepsFor)
	}
}

func schedYield() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

// nanosleep is for times too short for the runtime's timers. A signal may end it early.
func nanosleep(length time.Duration) {
	limit := unix.NsecToTimespec(int64(length))
	_ = unix.Nanosleep(&limit, nil)
}
