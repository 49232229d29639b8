package loop

import (
	"errors"
	"io"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Descriptor is an open file or socket.
type Descriptor interface {
	syscall.Conn
	io.Closer
}

// Take closes d, and returns a non-blocking, close-on-exec copy that the runtime's
// poller does not know.
func Take(d Descriptor) (file *os.File, err error) {
	defer d.Close()
	raw, err := d.SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	if failed := raw.Control(func(old uintptr) { fd, err = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) }); failed != nil || err != nil {
		return nil, errors.Join(failed, err)
	}
	// NewFile leaves a descriptor out of the poller if it is blocking at that moment.
	err = unix.SetNonblock(fd, false)
	file = os.NewFile(uintptr(fd), "")
	if err := errors.Join(err, unix.SetNonblock(fd, true)); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// pool is the threads of the process, of which the first takes every new source.
// Its lock also guards which thread has which source.
var pool struct {
	sync.Mutex
	first   *thread
	threads int
}

// Source is a descriptor that is being served.
type Source struct {
	fd    uintptr
	serve func(fd uintptr) bool
	done  chan struct{}

	thread   *thread // nil once it has stopped
	stopping bool

	spent time.Duration // in serve, since its thread last weighed its load
}

// Serve calls serve whenever a descriptor from [Take] can be read, until it returns
// false or the source is stopped. serve takes one batch, and must not block. The
// descriptor must stay open until then.
func Serve(raw syscall.RawConn, serve func(fd uintptr) bool) (*Source, error) {
	s := &Source{serve: serve, done: make(chan struct{})}
	if err := raw.Control(func(fd uintptr) { s.fd = fd }); err != nil {
		return nil, err
	}
	pool.Lock()
	defer pool.Unlock()
	first, err := firstThread()
	if err != nil {
		return nil, err
	}
	first.adopt(s)
	return s, nil
}

// firstThread starts that thread if need be. The caller holds the pool's lock.
func firstThread() (_ *thread, err error) {
	if pool.first == nil {
		pool.first, err = startThread()
	}
	return pool.first, err
}

// Stop ends the calls, and waits for the last. It must not be called from one.
func (s *Source) Stop() {
	s.askToStop()
	<-s.done
}

func (s *Source) askToStop() {
	pool.Lock()
	defer pool.Unlock()
	if s.stopping = true; s.thread != nil {
		s.thread.ring()
	}
}

// Done is closed after the last call.
func (s *Source) Done() <-chan struct{} { return s.done }
