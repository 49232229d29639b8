//go:build linux

package lab

import (
	"os"
	"path/filepath"
)

// resolvconf gives every lookup to the servers that wg-quick names, as the apps do.
const resolvconf = "#!/bin/sh\ncat > " + resolvConf + "\n"

// WireGuardUp runs a command line of wg-quick, and returns when that is done. The
// wireguard-go that it leaves in the background ends with the test.
func (h *Host) WireGuardUp(command string) {
	h.lab.t.Helper()
	Need(h.lab.t, "wg-quick", "wireguard-go")
	tool := h.WriteRun("bin/resolvconf", resolvconf)
	h.Do("make "+tool+" a program", func() error { return os.Chmod(tool, 0o755) })
	const done = "the tunnel is up"
	h.Spawn("env", "PATH="+filepath.Dir(tool)+":"+os.Getenv("PATH"), "unshare", "--pid", "--fork", "--kill-child",
		"sh", "-c", command+" && echo "+done+" && exec cat").AwaitLog(done)
}

// WireGuardClient has a running gateway add the host, under its own name, and brings its
// tunnel up. It returns what "plait wireguard add" printed.
func (n *Node) WireGuardClient(h *Host) Result {
	n.lab.t.Helper()
	added := n.TryPlait("wireguard", "add", h.Name)
	if added.Code != 0 {
		n.lab.t.Fatalf("%s: add %s: %v", n.Name, h.Name, added)
	}
	h.WireGuardUp("wg-quick up " + h.WriteRun("wg0.conf", added.Stdout))
	return added
}
