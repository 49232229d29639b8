//go:build linux

package main

import (
	"fmt"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

const plaitOverhead = 64

func plaitSettings(o options) string {
	settings := fmt.Sprintf("MTU %d, firewall on, shortcuts off when relayed", o.plaitMTU)
	if o.plaitConfig != "" {
		settings += ", `" + o.plaitConfig + "`"
	}
	return settings
}

func startPlait(tr *track) {
	config := fmt.Sprintf(`
		shortcuts = %t
		interface {
		  mtu = %d
		  %s
		}
		firewall {
		  allow { protocol = "icmp" }
		  allow {
		    protocol = "tcp"
		    ports    = [%[4]s]
		    groups   = ["bench"]
		  }
		  allow {
		    protocol = "udp"
		    ports    = [%[4]s]
		    groups   = ["bench"]
		  }
		}
		`, !tr.relayed, tr.plaitMTU, tr.plaitConfig, iperfPort)
	if tr.strategy != "" {
		config += lab.Strategy(tr.strategy) + "\n"
	}
	if tr.strategy == pluginStrategy {
		config += fmt.Sprintf("plugin %q { command = [%q] }\n", pluginStrategy, lab.Build(tr.t, "plugins/examples/"+pluginStrategy))
	}

	nodes := make([]*lab.Node, len(tr.hosts))
	for i, h := range tr.hosts {
		nodes[i] = tr.NodeOn(h, "--group", "bench")
		nodes[i].Configure(config)
		if i > 0 {
			nodes[i].Dial(nodes[i-1])
		}
		tr.Start(nodes[i])
		tr.daemons, tr.target = append(tr.daemons, nodes[i].Process), nodes[i].IPv4
	}
	if tr.nodes, tr.origin = nodes, nodes[0].IPv4; tr.detour {
		beside := tr.NodeOn(tr.beside)
		beside.Dial(nodes[0])
		beside.Dial(nodes[1])
		tr.Start(beside)
		beside.AwaitCarrier(nodes[0], status.UDP)
		beside.AwaitCarrier(nodes[1], status.UDP)
	}
	for i, n := range nodes {
		for _, j := range tr.neighbours(i) {
			n.AwaitCarrier(nodes[j], status.UDP)
		}
	}
}
