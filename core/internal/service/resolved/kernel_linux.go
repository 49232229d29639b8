package resolved

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/mdlayher/netlink"
	route "github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The layouts of sock_diag(7).
const (
	requestSize = 24 // struct unix_diag_req
	replySize   = 16 // struct unix_diag_msg
	showFile    = 2  // UDIAG_SHOW_VFS
	fileOfReply = 1  // UNIX_DIAG_VFS
	listening   = 10 // TCP_LISTEN
	minorBits   = 20 // of a device number, inside the kernel
)

// listensHere reports whether a socket file's listener is of this network namespace. It goes by
// inode, since a container's bus has the same path as the machine's. It needs no privilege,
// which a look at the namespace of resolved's process would.
func listensHere(path string) (bool, error) {
	var (
		file       unix.Stat_t
		filesystem unix.Statfs_t
	)
	if err := cmp.Or(unix.Stat(path, &file), unix.Statfs(path, &filesystem)); err != nil {
		return false, fmt.Errorf("look at %s: %w", path, err)
	}
	// These two give stat another device number than their own.
	anyDevice := slices.Contains([]uint32{unix.OVERLAYFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC}, uint32(filesystem.Type))
	device := unix.Major(uint64(file.Dev))<<minorBits | unix.Minor(uint64(file.Dev)) //nolint:unconvert // it is narrower on MIPS

	replies, err := listeners()
	if err != nil {
		return false, fmt.Errorf("list sockets, for which the kernel needs CONFIG_UNIX_DIAG: %w", err)
	}
	for _, reply := range replies {
		attributes, _ := netlink.UnmarshalAttributes(reply.Data[min(replySize, len(reply.Data)):])
		for _, a := range attributes {
			if a.Type == fileOfReply && len(a.Data) == 8 && binary.NativeEndian.Uint32(a.Data) == uint32(file.Ino) &&
				(anyDevice || binary.NativeEndian.Uint32(a.Data[4:]) == device) {
				return true, nil
			}
		}
	}
	return false, nil
}

// listeners returns a message for each Unix socket that listens in this network namespace.
func listeners() ([]netlink.Message, error) {
	conn, err := netlink.Dial(unix.NETLINK_SOCK_DIAG, nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	request := make([]byte, requestSize)
	request[0] = unix.AF_UNIX
	binary.NativeEndian.PutUint32(request[4:], 1<<listening)
	binary.NativeEndian.PutUint32(request[12:], showFile)
	return conn.Execute(netlink.Message{Header: netlink.Header{Type: unix.SOCK_DIAG_BY_FAMILY, Flags: netlink.Request | netlink.Dump}, Data: request})
}

func interfaceIndex(name string) (int32, error) {
	link, err := route.LinkByName(name)
	if err != nil {
		return 0, err
	}
	return int32(link.Attrs().Index), nil
}
