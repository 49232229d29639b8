//go:build !linux

package host

import (
	"errors"
	"io"
	"os"
	"runtime"
	"syscall"
)

// freeze copies content to a file that has no name.
func freeze(_ string, content io.Reader) (*os.File, error) {
	if runtime.GOOS == "windows" {
		return nil, errors.New("plugins do not run on Windows; use Linux or macOS")
	}
	file, err := os.CreateTemp("", "plait-plugin")
	if err != nil {
		return nil, err
	}
	if err = os.Remove(file.Name()); err == nil {
		_, err = io.Copy(file, content)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// link makes path run the frozen image.
func link(image *os.File, path string, _ ...*os.File) (release func(), err error) {
	return func() {}, writeReadOnly(path, io.NewSectionReader(image, 0, maxProgram))
}

// confine has nothing to do: only Linux has capabilities.
func confine(*syscall.SysProcAttr) error { return nil }

// killWithParent has no means here. A plugin must exit when its stream ends.
func killWithParent(int) (cut func(), err error) { return func() {}, nil }
