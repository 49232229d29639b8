package host

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/hashicorp/go-plugin"

	"github.com/plait-mesh/plait/plugins/internal/wire"
)

// handshakeLine is go-plugin's: CORE|VERSION|NETWORK|ADDRESS|PROTOCOL|...
var handshakeLine = regexp.MustCompile(`^(\d{1,9})\|(\d{1,9})\|(\w+)\|([^|]*)(?:\|(\w*))?`)

// checkHandshake judges a line that matches handshakeLine, and returns it as
// go-plugin should see it. It takes over the socket that the line names.
func checkHandshake(line string, s stage, owner account) (string, error) {
	fields := handshakeLine.FindStringSubmatch(line)
	core, version, network, address, protocol := fields[1], fields[2], fields[3], fields[4], fields[5]
	switch {
	case core != strconv.Itoa(plugin.CoreProtocolVersion):
		return "", fmt.Errorf("its handshake has go-plugin protocol version %s; the line must start with \"%d|\"", core, plugin.CoreProtocolVersion)
	case version != strconv.Itoa(wire.Version):
		return "", fmt.Errorf("it speaks plugin protocol version %s, and this Plait speaks version %d; rebuild it with this Plait's SDK", version, wire.Version)
	case protocol != string(plugin.ProtocolGRPC):
		return "", errors.New(`it does not offer gRPC; its handshake must end in "|grpc"`)
	case network != "unix" || filepath.Dir(address) != s.sockets() || !s.claim(filepath.Base(address), owner):
		return "", fmt.Errorf("its handshake names %s %q; it must listen on a Unix socket in $%s", network, address, plugin.EnvUnixSocketDir)
	}
	return strings.Join([]string{core, version, network, s.claimed(), protocol}, "|") + "\n", nil
}

// claim moves an entry out of the plugin's folder, and reports whether it is a
// socket of the plugin's. The host may be root, and could be sent to any other by
// a link. So it looks only once the plugin can no longer put one there.
func (s stage) claim(name string, owner account) bool {
	if os.Rename(filepath.Join(s.sockets(), name), s.claimed()) != nil {
		return false
	}
	info, err := os.Lstat(s.claimed())
	return err == nil && info.Mode().Type() == fs.ModeSocket && owner.owns(info)
}

// dial connects to the claimed socket, but not once the stage is gone: gRPC would
// dial again after a broken connection, and by then anyone can make that path.
func (c *child) dial(ctx context.Context, _ string) (net.Conn, error) {
	c.staged.Lock()
	defer c.staged.Unlock()
	if c.unstaged {
		return nil, errors.New("its connection has ended")
	}
	return new(net.Dialer).DialContext(ctx, "unix", c.stage.claimed())
}

func (c *child) removeStage() {
	c.staged.Lock()
	defer c.staged.Unlock()
	c.unstaged = true
	_ = os.RemoveAll(string(c.stage))
}
