package loop

import (
	"encoding/binary"
	"errors"
	"os"
	"runtime"
	"slices"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// warm is how long a thread waits in the kernel for more. After that it parks
	// in the runtime, which costs more to wake from but nothing to stay in.
	warm = 2 * time.Millisecond
	// yieldEvery keeps the runtime from taking the thread for a hog, and then
	// checking on it every 20 µs.
	yieldEvery = 8 * time.Millisecond
)

// thread is a goroutine that serves some sources.
type thread struct {
	bell int // an eventfd that says that assigned has changed
	// The runtime polls epoll, as the file parking. The sources are in it only
	// while the thread has little to do.
	epoll   int
	parking *os.File
	parked  syscall.RawConn

	assigned []*Source // guarded by the pool's lock

	// The goroutine's own view. polled has the bell after the sources.
	sources []*Source
	polled  []unix.PollFd
	watched bool
	scales  scales
}

// startThread needs the pool's lock.
func startThread() (*thread, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	err = unix.SetNonblock(epoll, true)
	t := &thread{epoll: epoll, parking: os.NewFile(uintptr(epoll), "epoll")}
	if err == nil {
		t.parked, err = t.parking.SyscallConn()
	}
	if err == nil {
		t.bell, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	}
	if err != nil {
		return nil, errors.Join(err, t.parking.Close())
	}
	pool.threads++
	go t.run()
	return t, nil
}

// adopt and ring need the pool's lock.
func (t *thread) adopt(s *Source) {
	s.thread, s.spent, t.assigned = t, 0, append(t.assigned, s)
	t.ring()
}

func (t *thread) ring() {
	_, _ = unix.Write(t.bell, binary.NativeEndian.AppendUint64(nil, 1)) // it fails only when it is ringing already
}

func (t *thread) run() {
	canRead := t.canRead
	for t.catchUp() {
		for bell := &t.polled[len(t.sources)]; bell.Revents == 0; {
			_ = t.parked.Read(canRead) // parking stays open while the goroutine runs
			t.work()
		}
	}
}

// catchUp takes in the changes to the thread's sources. With none left, it ends
// the thread and returns false.
func (t *thread) catchUp() bool {
	pool.Lock()
	defer pool.Unlock()
	_, _ = unix.Read(t.bell, make([]byte, 8))
	t.watch(false)
	var stopped []*Source
	t.assigned = slices.DeleteFunc(t.assigned, func(s *Source) bool {
		if s.stopping {
			s.thread, stopped = nil, append(stopped, s)
		}
		return s.stopping
	})
	defer func() {
		for _, s := range stopped {
			close(s.done)
		}
	}()

	if len(t.assigned) == 0 {
		_, _ = unix.Close(t.bell), t.parking.Close()
		if pool.threads--; pool.first == t {
			pool.first = nil
		}
		return false
	}
	t.sources, t.polled = slices.Clone(t.assigned), nil
	for _, s := range t.sources {
		t.polled = append(t.polled, unix.PollFd{Fd: int32(s.fd), Events: unix.POLLIN})
	}
	t.polled = append(t.polled, unix.PollFd{Fd: int32(t.bell), Events: unix.POLLIN})
	return true
}

// watch puts the thread's descriptors before the runtime's poller, or takes them away.
func (t *thread) watch(on bool) {
	if t.watched == on {
		return
	}
	operation := unix.EPOLL_CTL_DEL
	if t.watched = on; on {
		operation = unix.EPOLL_CTL_ADD
	}
	for _, p := range t.polled {
		_ = unix.EpollCtl(t.epoll, operation, int(p.Fd), &unix.EpollEvent{Events: unix.EPOLLIN}) // fails only if the kernel is out of memory
	}
}

// canRead is what the runtime asks before it parks the thread, and after it wakes it.
func (t *thread) canRead(uintptr) bool {
	t.watch(true)
	return t.poll(0) > 0
}

func (t *thread) poll(timeout time.Duration) int {
	// The scheduler hears only of a call that waits, as telling it wakes its monitor thread.
	var none unix.Timespec
	ready, _, errno := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&t.polled[0])), uintptr(len(t.polled)), uintptr(unsafe.Pointer(&none)), 0, 0, 0)
	if errno == 0 && (ready > 0 || timeout == 0) {
		return int(ready)
	}
	limit := unix.NsecToTimespec(int64(timeout))
	for {
		if ready, err := unix.Ppoll(t.polled, &limit, nil); !errors.Is(err, unix.EINTR) {
			return ready
		}
	}
}

// work serves the sources until they fall quiet, or the bell rings.
func (t *thread) work() {
	defer t.scales.putAway()
	yieldAt, timeout := time.Now().Add(yieldEvery), time.Duration(0)
	for rounds := 0; t.polled[len(t.sources)].Revents == 0; rounds++ {
		now := t.serveReady()
		// A lone packet and its answer are no reason to stay.
		if rounds > 1 {
			t.watch(false)
			timeout = warm
		}
		if now.After(yieldAt) {
			if t.balance(now) {
				return
			}
			runtime.Gosched()
			yieldAt = now.Add(yieldEvery)
		}
		if t.poll(timeout) <= 0 {
			t.handBack(func(*Source) bool { return true })
			return
		}
	}
}

func (t *thread) serveReady() (now time.Time) {
	now = time.Now()
	for i, s := range t.sources {
		if t.polled[i].Revents == 0 {
			continue
		}
		if !s.serve(s.fd) {
			s.askToStop()
		}
		before := now
		now = time.Now()
		s.spent += now.Sub(before)
	}
	return now
}
