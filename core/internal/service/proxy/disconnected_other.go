//go:build !unix

package proxy

import "net"

// disconnected is of no use on Windows, where every call reports a reset.
func disconnected(net.Conn) bool { return false }
