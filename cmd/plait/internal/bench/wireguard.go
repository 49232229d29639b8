//go:build linux

package main

import (
	"bufio"
	"crypto/ecdh"
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

const (
	// wireguardMTU allows for a header and a tag.
	wireguardMTU  = underlayRoom - 16 - 16
	wireguardPort = 51820
)

var wireguardSettings = fmt.Sprintf("MTU %d, no firewall, offloads on; the kernel relays between two tunnels", wireguardMTU)

func startWireGuard(tr *track) {
	keys := make([]*ecdh.PrivateKey, len(tr.hosts))
	for i := range keys {
		key, err := ecdh.X25519().GenerateKey(rand.Reader)
		tr.Check(err, "make a WireGuard key")
		keys[i] = key
	}
	for i, h := range tr.hosts {
		// The control socket has a fixed path under /var/run.
		run := tr.Path(h.Name)
		tr.Check(os.Mkdir(run, 0o700), "make a folder for wireguard-go")
		h.Mount(run, "/var/run")
		tr.daemons = append(tr.daemons, h.Spawn(*tr.programs[wireguard], "--foreground", "wg0"))

		var config strings.Builder
		fmt.Fprintf(&config, "set=1\nprivate_key=%x\nlisten_port=%d\n", keys[i].Bytes(), wireguardPort)
		neighbours := tr.neighbours(i)
		for _, j := range neighbours {
			allowed := overlay(j).String() + "/32"
			if len(neighbours) == 1 {
				allowed = overlay(j).String() + "/24"
			}
			fmt.Fprintf(&config, "public_key=%x\nendpoint=%v:%d\nallowed_ip=%s\n",
				keys[j].PublicKey().Bytes(), tr.port(j, i).IPv4, wireguardPort, allowed)
		}
		tr.configureWireGuard(run+"/wireguard/wg0.sock", config.String())
		tr.raise(i, "wg0", wireguardMTU)
		if len(neighbours) > 1 {
			h.Forward()
			h.Sysctl("net.ipv4.conf.all.send_redirects", "0")
			h.Sysctl("net.ipv4.conf.wg0.send_redirects", "0")
		}
	}
}

func (tr *track) configureWireGuard(socket, config string) {
	var conn net.Conn
	tr.Wait("wireguard-go listens on "+socket, func() bool {
		conn, _ = net.Dial("unix", socket)
		return conn != nil
	})
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(lab.Patience))
	_, err := fmt.Fprintln(conn, config)
	tr.Check(err, "configure wireguard-go")
	if answer, err := bufio.NewReader(conn).ReadString('\n'); answer != "errno=0\n" {
		tr.t.Fatalf("wireguard-go answered its config with %q (%v)", answer, err)
	}
}
