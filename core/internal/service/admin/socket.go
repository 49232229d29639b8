package admin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// Socket is a bound admin socket. Closing it removes its file.
type Socket struct {
	net.Listener
	path string
}

// Listen binds a socket that only its owner can use. It replaces one that a
// killed node left behind, but not that of a running node.
func Listen(path string) (*Socket, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, explain(path, err)
	}
	if err := CheckPath(path); err != nil {
		return nil, err
	}
	if _, err := os.Lstat(path); err == nil {
		conn, err := net.DialTimeout("unix", path, time.Second)
		if err == nil {
			_ = conn.Close()
		}
		if err == nil || errors.Is(err, fs.ErrPermission) {
			return nil, fmt.Errorf("a node is already running with the admin socket %s; stop it, or give this one a config and a state_dir of its own", path)
		}
		if err := os.Remove(path); err != nil {
			return nil, explain(path, err)
		}
	}
	config := net.ListenConfig{Control: keepPrivate}
	listener, err := config.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, explain(path, err)
	}
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(explain(path, err), listener.Close())
	}
	return &Socket{listener, path}, nil
}

// CheckPath says if a file stands in the way of a socket, whoever is to bind it.
func CheckPath(path string) error {
	switch info, err := os.Lstat(path); {
	case errors.Is(err, syscall.ENOTDIR):
		return explain(path, syscall.ENOTDIR)
	case err == nil && info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("admin socket %s: a file that is no socket has that name; move it, or set another admin.socket", path)
	}
	return nil
}

func explain(path string, err error) error {
	return fmt.Errorf("admin socket %s: %w; set state_dir or admin.socket to a short path that this user can write", path, err)
}
