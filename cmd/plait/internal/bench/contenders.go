//go:build linux

package main

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

const (
	plait     = "plait"
	nebula    = "nebula"
	wireguard = "wireguard-go"
	tinc      = "tinc"
	veth      = "veth"
)

var columns = []string{plait, nebula, wireguard, tinc, veth}

const (
	// underlayRoom is what a datagram holds over IPv4 with an MTU of 1,500. Each
	// contender's MTU is that, less what it adds to a packet.
	underlayRoom = 1500 - 20 - 8
	socketBuffer = 8 << 20
)

// contender is a column of the report.
type contender struct {
	name string
	// about gives its version and settings, or says why it is absent.
	about string
	// start brings up its tunnel, and sets the track's daemons and target. It is nil for an absent one.
	start func(*track)
}

// find looks for a contender's programs, and makes their paths in o absolute.
func find(t lab.T, h *lab.Host, name string, o options) contender {
	if name == plait && *o.programs[plait] == "" {
		*o.programs[plait] = lab.Binary(t)
	}
	needs := map[string][]string{plait: {plait}, nebula: {nebula, "nebula-cert"}, wireguard: {wireguard}, tinc: {"tincd"}}
	for _, program := range needs[name] {
		path, err := exec.LookPath(*o.programs[program])
		if err == nil {
			path, err = filepath.Abs(path)
		}
		if err != nil {
			absent := contender{name: name, about: fmt.Sprintf("absent; put %[1]s on PATH, or give -%[1]s", program)}
			t.Logf("%s is %s", name, absent.about)
			return absent
		}
		*o.programs[program] = path
	}
	version := func(program, flag string) string {
		line, _, _ := strings.Cut(h.Run(*o.programs[program], flag), "\n")
		return line
	}
	switch name {
	case plait:
		return contender{name, version(plait, "version") + "; " + plaitSettings(o), startPlait}
	case nebula:
		about := strings.TrimPrefix(version(nebula, "-version"), "Version: ") + "; " + nebulaSettings(o)
		if program, _ := os.ReadFile(*o.programs[nebula]); !bytes.Contains(program, []byte("tun.use_offloads")) {
			about += tooOld
		}
		return contender{name, about, startNebula}
	case wireguard:
		about := version(wireguard, "--version") + "; " + wireguardSettings
		if year := regexp.MustCompile(`20\d\d`).FindString(about); year < "2025" {
			about += tooOld
		}
		return contender{name, about, startWireGuard}
	case tinc:
		return contender{name, version("tincd", "--version") + "; " + tincSettings, startTinc}
	default:
		return contender{name, "no tunnel; the kernel relays", startVeth}
	}
}

const tooOld = ". **This version is older and slower than the one that the targets mean**"

// overlay returns the address of a track's host inside a rival's tunnel.
func overlay(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 99, 0, byte(i + 1)}) }

// raise sets up the device of a daemon that leaves that to its operator.
func (tr *track) raise(i int, device string, mtu int) {
	h := tr.hosts[i]
	tr.Wait(h.Name+" has made "+device, func() bool { return h.HasInterface(device) })
	h.AddAddress(device, netip.PrefixFrom(overlay(i), 24))
	h.Run("ip", "link", "set", "dev", device, "mtu", strconv.Itoa(mtu), "up")
	tr.target = overlay(i)
}

func startVeth(tr *track) {
	last := len(tr.hosts) - 1
	tr.origin, tr.target = tr.port(0, 1).IPv4, tr.port(last, last-1).IPv4
	if tr.relayed {
		tr.hosts[1].Forward()
		tr.client().Gateway(tr.port(1, 0))
		tr.server().Gateway(tr.port(1, 2))
	}
}
