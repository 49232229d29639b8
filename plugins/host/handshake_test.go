//go:build linux

package host

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
)

func listenAt(t *testing.T, path string) {
	t.Helper()
	listener, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
}

func TestThePluginCannotSendTheHostToAnotherSocket(t *testing.T) {
	private := folder(t, 0o700)
	other := filepath.Join(private, "socket")
	listenAt(t, other)
	must := func(errs ...error) {
		t.Helper()
		if err := errors.Join(errs...); err != nil {
			t.Fatal(err)
		}
	}
	newChild := func() (c *child, own string) {
		c = &child{stage: stage(folder(t, 0o711))}
		must(os.Mkdir(c.stage.sockets(), 0o700))
		return c, filepath.Join(c.stage.sockets(), "socket")
	}
	greet := func(c *child, address string, owner account) error {
		_, err := checkHandshake("1|1|unix|"+address+"|grpc", c.stage, owner)
		return err
	}
	const refusal = "must listen on a Unix socket"

	c, own := newChild()
	must(os.Symlink(other, own))
	wantError(t, greet(c, own, account{}), refusal)

	c, _ = newChild()
	must(os.Mkdir(filepath.Join(private, "sub"), 0o700), os.Symlink(filepath.Join(private, "sub"), filepath.Join(c.stage.sockets(), "link")))
	wantError(t, greet(c, c.stage.sockets()+"/link/../socket", account{}), refusal)

	c, own = newChild()
	must(os.Link(other, own))
	wantError(t, greet(c, own, account{uid: os.Getuid() + 1}), refusal)

	c, own = newChild()
	listenAt(t, own)
	must(greet(c, own, account{}), os.RemoveAll(own), os.Symlink(other, own))
	conn, err := c.dial(t.Context(), own)
	must(err)
	defer conn.Close()
	if got := conn.RemoteAddr().String(); got != own {
		t.Errorf("after a swap, the host reached %s", got)
	}

	c.removeStage()
	must(os.Mkdir(string(c.stage), 0o700), os.Symlink(other, c.stage.claimed()))
	_, err = c.dial(t.Context(), own)
	wantError(t, err, "has ended")
}
