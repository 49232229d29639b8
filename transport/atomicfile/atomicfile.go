// Package atomicfile writes files so that a reader, or a machine that lost
// power, finds the old content or the new and never a part.
package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Write puts data at path, in place of any file that is there.
func Write(path string, data []byte, mode fs.FileMode) error {
	return publish(path, data, mode, os.Rename)
}

// Create is like [Write], but fails with [fs.ErrExist] if path exists.
func Create(path string, data []byte, mode fs.FileMode) error {
	return publish(path, data, mode, func(temporary, path string) error {
		err := os.Link(temporary, path)
		if err == nil || errors.Is(err, fs.ErrExist) {
			return err
		}
		// FAT, as on a USB stick, has no hard links: claim the name, then fill it.
		claim, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		claim.Close()
		return os.Rename(temporary, path)
	})
}

// Tidy removes what a killed [Write] or [Create] of path has left: its temporary
// file, which may hold a secret, and the empty file that claimed the name. No
// other write of path may be under way.
func Tidy(path string) {
	dir := filepath.Dir(path)
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		number, ours := strings.CutPrefix(entry.Name(), temporaryPrefix(path))
		if _, err := strconv.ParseUint(number, 10, 32); !ours || err != nil {
			continue
		}
		if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() && info.Size() == 0 {
			os.Remove(path)
		}
		os.Remove(filepath.Join(dir, entry.Name()))
	}
}

func temporaryPrefix(path string) string { return "." + filepath.Base(path) + ".tmp" }

func publish(path string, data []byte, mode fs.FileMode, move func(temporary, path string) error) error {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, temporaryPrefix(path)+"*")
	if err != nil {
		return failure(path, err)
	}
	defer os.Remove(f.Name())
	// Where a file system has no modes this fails, and the file stays as private as it can be.
	_ = f.Chmod(mode)
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	if closeErr := f.Close(); err == nil {
		err = closeErr
	}
	if err == nil {
		err = move(f.Name(), path)
	}
	if err != nil {
		return failure(path, err)
	}
	// Not every system can sync a folder, and the file is in place either way.
	if folder, err := os.Open(dir); err == nil {
		_ = folder.Sync()
		folder.Close()
	}
	return nil
}

// failure names the caller's path instead of the temporary file.
func failure(path string, err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return &fs.PathError{Op: "write", Path: path, Err: err}
}
