package host

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// freeze copies content to a sealed file in memory, which nobody can change.
func freeze(name string, content io.Reader) (*os.File, error) {
	const flags = unix.MFD_CLOEXEC | unix.MFD_ALLOW_SEALING
	name = name[:min(len(name), 64)]
	fd, err := unix.MemfdCreate(name, flags|unix.MFD_EXEC)
	if errors.Is(err, unix.EINVAL) { // MFD_EXEC came with Linux 6.3.
		fd, err = unix.MemfdCreate(name, flags)
	}
	if errors.Is(err, unix.EACCES) {
		return nil, errors.New("this system runs no program from memory; set the sysctl vm.memfd_noexec to 1")
	}
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	file := os.NewFile(uintptr(fd), name)
	if _, err = io.Copy(file, content); err == nil {
		_, err = unix.FcntlInt(file.Fd(), unix.F_ADD_SEALS, unix.F_SEAL_SEAL|unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_WRITE)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// link makes path run the frozen image, until release. The child finds the
// image among its descriptors, where exec closes it. While it sets up its
// standard streams, it overwrites the few just above the highest of those.
func link(image *os.File, path string, streams ...*os.File) (release func(), err error) {
	highest := 0
	for _, stream := range streams {
		highest = max(highest, int(stream.Fd()))
	}
	fd, err := unix.FcntlInt(image.Fd(), unix.F_DUPFD_CLOEXEC, highest+8)
	if err != nil {
		return nil, os.NewSyscallError("dup", err)
	}
	if err := os.Symlink(fmt.Sprintf("/proc/self/fd/%d", fd), path); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return func() { unix.Close(fd) }, nil
}

// confine strips the calling thread of what its child must not inherit, so the
// thread must never run anything else. It must also outlive the child, since
// the parent-death signal comes when the thread ends, not the process.
func confine(attributes *syscall.SysProcAttr) error {
	// The runtime sets this after the change of user, which would clear it.
	attributes.Pdeathsig = syscall.SIGKILL
	return os.NewSyscallError("prctl", errors.Join(
		unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0),
		unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0),
	))
}

// killWithParent has the kernel kill a process group when cut is called or this process
// dies. The parent-death signal alone would miss a wrapper script's children.
//
// It is a pipe that carries nothing. Each end asks for SIGKILL to the group in
// place of SIGIO, which is raised when the other end closes.
func killWithParent(group int) (cut func(), err error) {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("pipe", err)
	}
	for _, end := range ends {
		for _, step := range [][2]int{{unix.F_SETOWN, -group}, {unix.F_SETSIG, int(unix.SIGKILL)}, {unix.F_SETFL, unix.O_ASYNC}} {
			// A sandbox may refuse. The parent-death signal then stands alone.
			_, _ = unix.FcntlInt(uintptr(end), step[0], step[1])
		}
	}
	return func() {
		unix.Close(ends[0])
		unix.Close(ends[1])
	}, nil
}
