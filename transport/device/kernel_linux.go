package device

import (
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// kernel is the part of Linux whose answers differ from host to host. Tests
// stand in between, to see each refusal.
type kernel struct {
	clonePath  string
	ioctl      func(fd int, request uint, r *unix.Ifreq) error
	setOffload func(fd, flags int) error
	hasBigTCP  func(netlink.Link) bool
	writev     func(fd uintptr, parts []unix.Iovec) unix.Errno
}

var linux = kernel{
	clonePath:  clonePath,
	ioctl:      unix.IoctlIfreq,
	setOffload: func(fd, flags int) error { return unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, flags) },
	hasBigTCP:  hasBigTCP,
	writev:     writev,
}

// hasBigTCP looks for a limit that came with the feature, in Linux 6.3. An older
// kernel would take a big packet, and drop it without a word.
func hasBigTCP(link netlink.Link) bool { return link.Attrs().GROIPv4MaxSize != 0 }

// Neither read nor writev can block on our descriptors, so they do not tell the
// scheduler, which would hand the thread's work to another during a long write.

func read(fd uintptr, b []byte) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
		if errno != unix.EINTR {
			return int(n), errno
		}
	}
}

func writev(fd uintptr, parts []unix.Iovec) unix.Errno {
	for {
		_, _, errno := unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&parts[0])), uintptr(len(parts)))
		if errno != unix.EINTR {
			return errno
		}
	}
}
