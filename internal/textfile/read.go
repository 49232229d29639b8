package textfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// ErrNotRegular is why [Read] refuses a folder, a pipe or a device.
var ErrNotRegular = errors.New("it is not a regular file")

// TooLargeError is why [Read] refuses a file that passes its limit.
type TooLargeError struct{ Limit int }

func (e TooLargeError) Error() string {
	if e.Limit > 0 && e.Limit%(1<<20) == 0 {
		return fmt.Sprintf("it is larger than %d MiB", e.Limit>>20)
	}
	return fmt.Sprintf("it is larger than %d bytes", e.Limit)
}

// Read returns the bytes of a regular file of at most limit bytes. It opens nothing
// else, since a pipe could block for ever and a device may never end. Its errors
// are of type [*fs.PathError].
func Read(path string, limit int) ([]byte, error) {
	refusal := func(why error) error { return &fs.PathError{Op: "read", Path: path, Err: why} }
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, refusal(ErrNotRegular)
	} else if err == nil && info.Size() > int64(limit) {
		return nil, refusal(TooLargeError{limit})
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	// The file may have grown since, and those in /proc give no size.
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if err != nil {
		return nil, err
	}
	if len(data) > limit {
		return nil, refusal(TooLargeError{limit})
	}
	return data, nil
}

// Cause strips the path from an error of [Read], for a caller that names the file itself.
func Cause(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
