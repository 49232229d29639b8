package cadir

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/plait-mesh/plait/internal/textfile"
	"github.com/plait-mesh/plait/transport/atomicfile"
)

// beforeChange runs ahead of each change to a file. Tests use it to see what a
// kill at that moment would leave.
var beforeChange = func() {}

func write(path string, data []byte) error {
	beforeChange()
	return atomicfile.Write(path, data, 0o644)
}

func rename(from, to string) error {
	beforeChange()
	return os.Rename(from, to)
}

func remove(path string) {
	beforeChange()
	os.Remove(path)
}

// tidy clears away what killed writes of these files have left.
func tidy(dir string, names ...string) {
	for _, name := range names {
		atomicfile.Tidy(filepath.Join(dir, name))
	}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// maxFile is room for a register of some 300,000 nodes.
const maxFile = 256 << 20

func read(path string) ([]byte, error) { return textfile.Read(path, maxFile) }

// draft is the new files of a change that may yet fail.
type draft []string

func (d *draft) create(path string, data []byte, mode fs.FileMode) error {
	beforeChange()
	if err := atomicfile.Create(path, data, mode); err != nil {
		return err
	}
	*d = append(*d, path)
	return nil
}

func (d *draft) keep() { *d = nil }

// discard goes backwards, since the first file is what marks the others as unfinished.
func (d *draft) discard() {
	for _, path := range slices.Backward(*d) {
		remove(path)
	}
}
