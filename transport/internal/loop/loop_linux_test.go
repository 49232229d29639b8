package loop

import (
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// pipe returns the end to write to, and the source that serves the other.
func pipe(t *testing.T, serve func(fd uintptr) bool) (*os.File, *Source) {
	t.Helper()
	r, w, err := os.Pipe()
	check(t, err)
	taken, err := Take(r)
	check(t, err)
	raw, err := taken.SyscallConn()
	check(t, err)
	s, err := Serve(raw, serve)
	check(t, err)
	t.Cleanup(func() {
		s.Stop()
		check(t, taken.Close())
		check(t, w.Close())
	})
	return w, s
}

func write(t *testing.T, w *os.File, b byte) {
	t.Helper()
	_, err := w.Write([]byte{b})
	check(t, err)
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("waited in vain for", what)
		}
	}
}

func threads() int {
	pool.Lock()
	defer pool.Unlock()
	return pool.threads
}

func TestNoWakeIsLostBetweenWorkAndParking(t *testing.T) {
	got := make(chan byte, 1)
	var ends []*os.File
	for range 3 {
		w, _ := pipe(t, func(fd uintptr) bool {
			var b [1]byte
			if n, _ := unix.Read(int(fd), b[:]); n == 1 {
				got <- b[0]
			}
			return true
		})
		ends = append(ends, w)
	}
	for i := range 2000 {
		write(t, ends[i%3], byte(i))
		select {
		case b := <-got:
			if b != byte(i) {
				t.Fatalf("got %d, want %d", b, byte(i))
			}
		case <-time.After(30 * time.Second):
			t.Fatalf("byte %d was not served", i)
		}
	}
	if n := threads(); n != 1 {
		t.Errorf("a light load has %d threads", n)
	}
}

func TestSourceThatGivesUpIsNotCalledAgain(t *testing.T) {
	var calls atomic.Int32
	w, s := pipe(t, func(uintptr) bool { return calls.Add(1) < 3 })
	write(t, w, 1) // never read, so always ready
	select {
	case <-s.Done():
	case <-time.After(30 * time.Second):
		t.Fatal("the source is still being served")
	}
	if calls.Load() != 3 || threads() != 0 {
		t.Errorf("%d calls, %d threads left", calls.Load(), threads())
	}
}

func TestHeavySourcesGetThreadsOfTheirOwnAndGiveThemBack(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	// A busy machine gives no thread a whole core, so the test's clock says that it does.
	began, clock := time.Now(), processorTime
	processorTime = func() time.Duration { return time.Since(began) }
	t.Cleanup(func() { processorTime = clock })

	var loaded atomic.Bool
	loaded.Store(true)
	for range 2 {
		var inside atomic.Bool
		w, _ := pipe(t, func(fd uintptr) bool {
			if inside.Swap(true) {
				t.Error("two threads serve one source")
			}
			defer inside.Store(false)
			if loaded.Load() {
				time.Sleep(200 * time.Microsecond) // stands for work
			} else {
				_, _ = unix.Read(int(fd), make([]byte, 1))
			}
			return true
		})
		write(t, w, 1)
	}
	await(t, "a second thread", func() bool { return threads() == 2 })
	loaded.Store(false)
	await(t, "it to end", func() bool { return threads() == 1 })
}
