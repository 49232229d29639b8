package underlay

import "golang.org/x/sys/unix"

func setMark(fd uintptr, mark int) {
	_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MARK, mark)
}
