// Package sockopt sets the socket options that the net package lacks. Where a
// system has no such option, the function for it does nothing.
package sockopt

import "syscall"

// Control turns options into the hook of a net.Dialer or net.ListenConfig.
func Control(options ...func(fd uintptr)) func(network, address string, c syscall.RawConn) error {
	return func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) {
			for _, option := range options {
				option(fd)
			}
		})
	}
}

// Apply sets an option on an open socket.
func Apply(conn syscall.Conn, option func(fd uintptr)) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(option)
}
