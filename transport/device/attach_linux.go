package device

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"

	"github.com/songgao/water"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/transport/internal/loop"
)

const clonePath = "/dev/net/tun"

// descriptor is an open, non-blocking queue of the interface.
type descriptor struct {
	file *os.File
	raw  syscall.RawConn
}

func (d *descriptor) control(f func(fd int) error) error {
	var result error
	if err := d.raw.Control(func(fd uintptr) { result = f(int(fd)) }); err != nil {
		return err
	}
	return result
}

// attach creates or adopts the interface, and opens its queues.
//
// The first descriptor decides whether packets carry a virtio-net header. Since
// water cannot ask for one, that descriptor is ours, and water opens the queues.
// Ours is then detached, and kept for writing. The kernel moves a flow to the
// queue on which it last came in, which would reorder it and gather all flows of
// one peer on one core; it learns nothing from a detached queue.
func (t *TUN) attach(queues int) error {
	multiQueue, err := t.claim()
	if err != nil {
		return err
	}
	if !multiQueue {
		t.queues = []Queue{newTUNQueue(t, t.out)}
		return nil
	}
	for range queues {
		d, err := t.openQueue()
		if err != nil {
			return fmt.Errorf("open a queue: %w", err)
		}
		t.queues = append(t.queues, newTUNQueue(t, d))
	}
	if t.out.control(t.detach) != nil {
		t.queues = append(t.queues, newTUNQueue(t, t.out))
	}
	return nil
}

func (t *TUN) detach(fd int) error { return t.request(fd, unix.TUNSETQUEUE, unix.IFF_DETACH_QUEUE) }

// orphaned reports whether a descriptor's interface has been deleted.
func (t *TUN) orphaned(d *descriptor) bool {
	return errors.Is(d.control(func(fd int) error { return t.request(fd, unix.TUNGETIFF, 0) }), unix.EBADFD)
}

// reattach makes a deleted interface anew. It keeps its descriptors and its index,
// so writers, and sockets that are bound to it, go on as they were.
func (t *TUN) reattach() error {
	for _, d := range t.files {
		if !t.orphaned(d) {
			continue
		}
		err := d.control(func(fd int) error {
			flags := unix.IFF_TUN | unix.IFF_NO_PI | t.features
			if d == t.out {
				flags |= unix.IFF_TUN_EXCL
				if err := unix.IoctlSetPointerInt(fd, unix.TUNSETIFINDEX, t.link.Attrs().Index); err != nil {
					return err
				}
			}
			return t.request(fd, unix.TUNSETIFF, flags)
		})
		if errors.Is(err, unix.EBUSY) {
			return errors.New("another interface has taken its place; delete that, or restart the node")
		} else if err != nil {
			return err
		}
	}
	if !slices.ContainsFunc(t.queues, func(q Queue) bool { return q.(*tunQueue).in == t.out }) {
		return t.out.control(t.detach)
	}
	return nil
}

// claim opens the first descriptor, with as many features as can be had.
func (t *TUN) claim() (multiQueue bool, err error) {
	// Left to itself, the kernel would let a second daemon share the interface.
	exclusive := uint16(unix.IFF_TUN_EXCL)
	if link, err := t.netlink.LinkByName(t.name); err == nil {
		if !adoptable(link) {
			return false, errInUse
		}
		t.adopted, exclusive = true, 0
	}
	fd, err := unix.Open(t.kernel.clonePath, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if errors.Is(err, os.ErrPermission) {
		return false, fmt.Errorf("open %s: %s; run as root, give this user that file and CAP_NET_ADMIN, %s", clonePath, err.Error(), orUserspace)
	} else if err != nil {
		return false, fmt.Errorf("open %s: %w; run \"modprobe tun\", give the container that device, %s", clonePath, err, orUserspace)
	}
	var features uint16
	for _, features = range []uint16{unix.IFF_MULTI_QUEUE | unix.IFF_VNET_HDR, unix.IFF_VNET_HDR, unix.IFF_MULTI_QUEUE, 0} {
		if err = t.request(fd, unix.TUNSETIFF, unix.IFF_TUN|unix.IFF_NO_PI|exclusive|features); !errors.Is(err, unix.EINVAL) {
			break
		}
	}
	if err != nil {
		_ = unix.Close(fd)
		switch {
		case errors.Is(err, unix.EBUSY):
			return false, errInUse
		case errors.Is(err, unix.EPERM) && t.adopted:
			return false, fmt.Errorf("this user does not own it: %w; make it with \"ip tuntap add %s mode tun multi_queue user USER\"", err, t.name)
		case errors.Is(err, unix.EINVAL):
			return false, errors.New("the kernel refuses that name; use at most 15 letters, digits and dashes")
		}
		return false, fmt.Errorf("create it: %w", err)
	}
	t.features, t.framed = features, features&unix.IFF_VNET_HDR != 0
	t.out, err = t.own(os.NewFile(uintptr(fd), clonePath))
	return features&unix.IFF_MULTI_QUEUE != 0, err
}

var errInUse = errors.New("that name is in use, perhaps by another plait; stop that one, choose another name, " + orUserspace)

// adoptable reports whether link is a persistent TUN interface that nobody has open.
func adoptable(link netlink.Link) bool {
	tun, ok := link.(*netlink.Tuntap)
	return ok && tun.Mode == netlink.TUNTAP_MODE_TUN && !tun.NonPersist && tun.Queues+tun.DisabledQueues == 0
}

func (t *TUN) request(fd int, request uint, flags uint16) error {
	r, err := unix.NewIfreq(t.name)
	if err != nil {
		return err
	}
	r.SetUint16(flags)
	return t.kernel.ioctl(fd, request, r)
}

func (t *TUN) openQueue() (*descriptor, error) {
	// Water leaves close-on-exec off, and a plugin must never inherit a
	// descriptor that carries plaintext. No process starts until own has replaced it.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	queue, err := water.New(water.Config{
		DeviceType:             water.TUN,
		PlatformSpecificParams: water.PlatformSpecificParams{Name: t.name, MultiQueue: true, Persist: t.adopted},
	})
	if err != nil {
		return nil, err
	}
	return t.own(queue.ReadWriteCloser.(*os.File))
}

// own replaces file with a descriptor that Close closes.
func (t *TUN) own(file *os.File) (*descriptor, error) {
	file, err := loop.Take(file)
	if err != nil {
		return nil, err
	}
	raw, err := file.SyscallConn()
	d := &descriptor{file: file, raw: raw}
	t.files = append(t.files, d)
	return d, err
}
