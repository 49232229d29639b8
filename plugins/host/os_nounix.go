//go:build !unix

package host

import (
	"errors"
	"io/fs"
	"syscall"
)

func isolate(account) (*syscall.SysProcAttr, error) {
	return nil, errors.New("plugins run only on Linux and other Unix systems")
}

func killGroup(int) {}

func (account) mayExecute(fs.FileInfo) bool { return true }

func (account) owns(fs.FileInfo) bool { return true }
