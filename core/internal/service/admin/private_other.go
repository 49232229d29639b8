//go:build !linux

package admin

import "syscall"

// keepPrivate leaves the mode to the chmod that follows the bind.
func keepPrivate(string, string, syscall.RawConn) error { return nil }
