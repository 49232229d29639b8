package admin

import "syscall"

// keepPrivate sets a socket's mode before it is bound, so that its file is never
// open to others whatever the umask.
func keepPrivate(_, _ string, c syscall.RawConn) error {
	return c.Control(func(fd uintptr) { _ = syscall.Fchmod(int(fd), 0o600) })
}
