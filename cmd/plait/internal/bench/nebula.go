//go:build linux

package main

import (
	"fmt"
	"net/netip"
)

const (
	// nebulaOverhead is a header and a tag. A relayed packet has it twice.
	nebulaOverhead = 16 + 16
	nebulaPort     = 4242
)

func nebulaSettings(o options) string {
	return fmt.Sprintf("MTU %d (%d relayed), firewall on, AES, TUN and UDP offloads, %d MiB socket buffers, routines %d",
		underlayRoom-nebulaOverhead, underlayRoom-2*nebulaOverhead, socketBuffer>>20, o.nebulaRoutines)
}

// startNebula makes the second host the lighthouse and, of three, the relay.
func startNebula(tr *track) {
	const hub = 1
	mtu := underlayRoom - nebulaOverhead
	if tr.relayed {
		mtu -= nebulaOverhead
	}
	cert := *tr.programs["nebula-cert"]
	tr.client().Run(cert, "ca", "-name", "bench")
	for i, h := range tr.hosts {
		h.Run(cert, "sign", "-name", h.Name, "-ip", netip.PrefixFrom(overlay(i), 24).String(), "-groups", "bench")
		role := fmt.Sprintf("lighthouse: {am_lighthouse: true}\nrelay: {am_relay: %t}", tr.relayed)
		if i != hub {
			role = fmt.Sprintf("lighthouse: {hosts: [%[1]q]}\nstatic_host_map: {%[1]q: [%[2]q]}",
				overlay(hub), netip.AddrPortFrom(tr.port(hub, i).IPv4, nebulaPort))
			if tr.relayed {
				role += fmt.Sprintf("\nrelay: {relays: [%q]}", overlay(hub))
			}
		}
		config := tr.Path(h.Name + ".yml")
		tr.WriteFile(config, fmt.Sprintf(`%[1]s
pki: {ca: ca.crt, cert: %[2]s.crt, key: %[2]s.key}
cipher: aes
routines: %[3]d
listen: {host: 0.0.0.0, port: %[4]d, udp_offloads: true, read_buffer: %[5]d, write_buffer: %[5]d}
tun: {dev: nebula0, mtu: %[6]d, use_offloads: true}
firewall:
  outbound:
    - {proto: any, port: any, host: any}
  inbound:
    - {proto: icmp, port: any, host: any}
    - {proto: tcp, port: %[7]s, group: bench}
    - {proto: udp, port: %[7]s, group: bench}
`, role, h.Name, tr.nebulaRoutines, nebulaPort, socketBuffer, mtu, iperfPort))
		daemon := h.Spawn(*tr.programs[nebula], "-config", config)
		daemon.AwaitLog("Nebula interface is active")
		tr.daemons, tr.target = append(tr.daemons, daemon), overlay(i)
	}
}
