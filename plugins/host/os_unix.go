//go:build unix

package host

import (
	"io/fs"
	"os"
	"strconv"
	"syscall"
)

// isolate gives a child its own session and process group, and its user, with
// no supplementary group. It also closes the child's copy of any descriptor
// that a library, or our own parent, left inheritable.
func isolate(a account) (*syscall.SysProcAttr, error) {
	open, err := os.ReadDir("/dev/fd")
	if err != nil {
		return nil, err
	}
	for _, entry := range open {
		if fd, err := strconv.Atoi(entry.Name()); err == nil && fd > syscall.Stderr {
			syscall.CloseOnExec(fd)
		}
	}
	attributes := &syscall.SysProcAttr{Setsid: true}
	if a.other() {
		attributes.Credential = &syscall.Credential{Uid: uint32(a.uid), Gid: uint32(a.gid)}
	}
	return attributes, nil
}

func killGroup(group int) { _ = syscall.Kill(-group, syscall.SIGKILL) }

func (a account) mayExecute(info fs.FileInfo) bool {
	switch owner := info.Sys().(*syscall.Stat_t); {
	case owner.Uid == uint32(a.uid):
		return info.Mode()&0o100 != 0
	case owner.Gid == uint32(a.gid):
		return info.Mode()&0o010 != 0
	}
	return info.Mode()&0o001 != 0
}

// owns is always true of the host's own user, who needs no help to reach any socket.
func (a account) owns(info fs.FileInfo) bool {
	return !a.other() || info.Sys().(*syscall.Stat_t).Uid == uint32(a.uid)
}
