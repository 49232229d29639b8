package host

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"

	"github.com/hashicorp/go-plugin"

	"github.com/plait-mesh/plait/plugins/internal/wire"
)

// handshakeLine is go-plugin's: CORE|VERSION|NETWORK|ADDRESS|PROTOCOL|...
var handshakeLine = regexp.MustCompile(`^(\d{1,9})\|(\d{1,9})\|(\w+)\|([^|]*)(?:\|(\w*))?`)

// checkHandshake judges a line that matches handshakeLine, and returns it as
// go-plugin should see it. The socket must be in the folder that the plugin was
// given, since the host may be root, and could be sent to any other.
func checkHandshake(line, sockets string) (string, error) {
	fields := handshakeLine.FindStringSubmatch(line)
	core, version, network, address, protocol := fields[1], fields[2], fields[3], fields[4], fields[5]
	switch {
	case core != strconv.Itoa(plugin.CoreProtocolVersion):
		return "", fmt.Errorf("its handshake has go-plugin protocol version %s; the line must start with \"%d|\"", core, plugin.CoreProtocolVersion)
	case version != strconv.Itoa(wire.Version):
		return "", fmt.Errorf("it speaks plugin protocol version %s, and this Plait speaks version %d; rebuild it with this Plait's SDK", version, wire.Version)
	case protocol != string(plugin.ProtocolGRPC):
		return "", errors.New(`it does not offer gRPC; its handshake must end in "|grpc"`)
	case network != "unix" || filepath.Dir(address) != sockets || !isSocket(address):
		return "", fmt.Errorf("its handshake names %s %q; it must listen on a Unix socket in $%s", network, address, plugin.EnvUnixSocketDir)
	}
	return fields[0] + "\n", nil
}

func isSocket(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.Mode().Type() == fs.ModeSocket
}
