//go:build !linux

package link

import "net"

func directly(conn net.Conn) net.Conn { return conn }
