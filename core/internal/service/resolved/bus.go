package resolved

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	service       = "org.freedesktop.resolve1"
	managerPath   = "/org/freedesktop/resolve1"
	defaultSocket = "/run/dbus/system_bus_socket"
)

// These are no faults, and the node says nothing of them.
var (
	errNoBus      = errors.New("there is no system bus")
	errNotRunning = errors.New("it is not running")
	errForeign    = errors.New("it serves another network namespace")
	errNoLink     = errors.New("the interface is not there yet")
)

var errTimeout = errors.New("it does not answer")

func isAbsence(err error) bool {
	return errors.Is(err, errNoBus) || errors.Is(err, errNotRunning) || errors.Is(err, errForeign) || errors.Is(err, errNoLink)
}

// named reports whether err is a D-Bus error with one of these names.
func named(err error, names ...string) bool {
	reply, ok := errors.AsType[dbus.Error](err)
	return ok && slices.Contains(names, reply.Name)
}

func refused(err error) bool {
	return named(err, "org.freedesktop.DBus.Error.AccessDenied", "org.freedesktop.DBus.Error.InteractiveAuthorizationRequired")
}

func explain(name string, err error) string {
	advice := ""
	switch {
	case refused(err):
		advice = `; run as root, allow this user by a polkit rule as docs/names.md shows, or set dns.resolver = false`
	case named(err, service+".LinkBusy"):
		advice = "; have systemd-networkd leave the interface alone, with Unmanaged=yes"
	}
	return fmt.Sprintf("cannot tell systemd-resolved of the name server on %s: %s%s", name, strings.TrimSuffix(err.Error(), "."), advice)
}

// socketPath returns the first socket file in a list of D-Bus addresses, or the usual one for no list.
func socketPath(addresses string) (string, error) {
	if addresses == "" {
		return defaultSocket, nil
	}
	for address := range strings.SplitSeq(addresses, ";") {
		if keys, ok := strings.CutPrefix(address, "unix:"); ok {
			for pair := range strings.SplitSeq(keys, ",") {
				if path, ok := strings.CutPrefix(pair, "path="); ok && path != "" {
					return url.PathUnescape(path)
				}
			}
		}
	}
	return "", errors.New("DBUS_SYSTEM_BUS_ADDRESS names no socket file")
}

// bus is a connection to the system bus.
type bus struct {
	path   string
	socket net.Conn
	conn   *dbus.Conn
	local  bool // it is known to be of this network namespace
}

// wakeOnSignal keeps no queue: what a signal says does not matter.
type wakeOnSignal func()

func (wake wakeOnSignal) DeliverSignal(string, string, *dbus.Signal) { wake() }

// connect has wake called when resolved comes, goes or changes its servers, and when the bus goes.
func connect(deadline time.Time, wake func()) (*bus, error) {
	path, err := socketPath(os.Getenv("DBUS_SYSTEM_BUS_ADDRESS"))
	if err != nil {
		return nil, errors.Join(errNoBus, err)
	}
	b := &bus{path: path}
	if b.socket, err = (&net.Dialer{Deadline: deadline}).Dial("unix", path); err != nil {
		return nil, errors.Join(errNoBus, err)
	}
	if b.conn, err = dbus.NewConn(b.socket, dbus.WithSignalHandler(wakeOnSignal(wake))); err != nil {
		return nil, errors.Join(err, b.socket.Close())
	}
	err = b.until(deadline, func() error {
		if err := b.conn.Auth([]dbus.Auth{dbus.AuthExternal(strconv.Itoa(os.Geteuid()))}); err != nil {
			return err
		}
		if err := b.conn.Hello(); err != nil {
			return err
		}
		return errors.Join(
			b.conn.AddMatchSignal(dbus.WithMatchSender("org.freedesktop.DBus"), dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, service)),
			b.conn.AddMatchSignal(dbus.WithMatchSender(service), dbus.WithMatchMember("PropertiesChanged")),
		)
	})
	if err != nil {
		b.close()
		return nil, errors.Join(errNoBus, err)
	}
	context.AfterFunc(b.conn.Context(), wake)
	return b, nil
}

// until cuts the connection if calls are not done in time. Nothing else would end a blocked write.
func (b *bus) until(deadline time.Time, calls func() error) error {
	timer := time.AfterFunc(time.Until(deadline), b.close)
	err := calls()
	switch {
	case !timer.Stop():
		return errTimeout
	case err != nil && !b.conn.Connected():
		return errNoBus
	case named(err, "org.freedesktop.DBus.Error.ServiceUnknown", "org.freedesktop.DBus.Error.NameHasNoOwner", "org.freedesktop.DBus.Error.NoReply"):
		return errNotRunning
	case named(err, service+".NoSuchLink", "org.freedesktop.DBus.Error.UnknownObject"):
		return errNoLink
	}
	return err
}

func (b *bus) close() {
	_ = b.socket.Close()
	_ = b.conn.Close()
}

// link finds resolved's object for an interface.
//
// Resolved knows interfaces by index, and in another network namespace that index is some
// other interface's. A bus is shared so by "ip netns exec", and by many containers.
func (b *bus) link(name string) (link, error) {
	// Calls go to the owner and not to the name, so that none starts a resolved that was stopped.
	var owner string
	if err := b.conn.BusObject().Call("org.freedesktop.DBus.GetNameOwner", 0, service).Store(&owner); err != nil {
		return link{}, err
	}
	if !b.local {
		var err error
		if b.local, err = listensHere(b.path); err != nil {
			return link{}, fmt.Errorf("cannot find out whether it serves this network namespace: %w", err)
		} else if !b.local {
			return link{}, errForeign
		}
	}
	index, err := interfaceIndex(name)
	if err != nil {
		return link{}, errors.Join(errNoLink, err)
	}
	l := link{index: index, manager: b.conn.Object(owner, managerPath)}
	var path dbus.ObjectPath
	err = l.call("GetLink").Store(&path)
	l.object = b.conn.Object(owner, path)
	return l, err
}
