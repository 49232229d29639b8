package atomicfile

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
)

func TestReaderSeesOnlyWholeFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	const size = 64 << 10
	var writing sync.WaitGroup
	var done atomic.Bool
	defer writing.Wait()
	writing.Go(func() {
		defer done.Store(true)
		for i := range 20 {
			if err := Write(path, bytes.Repeat([]byte{byte(i)}, size), 0o644); err != nil {
				t.Error(err)
			}
		}
	})
	for last := false; !last; {
		last = done.Load()
		if data, err := os.ReadFile(path); err == nil && (len(data) != size || data[0] != data[size-1]) || err != nil && last {
			t.Fatalf("read %d bytes of the file: %v", len(data), err)
		}
	}
}

func TestOneCreateWinsAndLeavesNothingElse(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "f")
	winners := make(chan byte, 8)
	var racing sync.WaitGroup
	for i := range byte(cap(winners)) {
		racing.Go(func() {
			if err := Create(path, []byte{i}, 0o640); err == nil {
				winners <- i
			} else if !errors.Is(err, fs.ErrExist) {
				t.Error(err)
			}
		})
	}
	racing.Wait()
	if data, _ := os.ReadFile(path); len(winners) != 1 || !bytes.Equal(data, []byte{<-winners}) {
		t.Errorf("the file holds %v, which is not the one winner's", data)
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("the folder holds %v", entries)
	}
	if info, _ := os.Stat(path); runtime.GOOS != "windows" && info.Mode() != 0o640 {
		t.Errorf("the mode is %v", info.Mode())
	}
}

func TestErrorNamesTheCallersPath(t *testing.T) {
	path := filepath.Join(t.TempDir(), "gone", "f")
	err := Write(path, nil, 0o600)
	if pathErr, ok := errors.AsType[*fs.PathError](err); !ok || pathErr.Path != path || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}
