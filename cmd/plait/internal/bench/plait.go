//go:build linux

package main

import (
	"fmt"
	"strings"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// plaitInterface is what goes in Plait's interface block.
func plaitInterface(o options) string {
	if o.plaitMTU == 0 {
		return o.plaitConfig
	}
	return fmt.Sprintf("mtu = %d\n%s", o.plaitMTU, o.plaitConfig)
}

func plaitSettings(o options) string {
	settings := "default settings, but firewall on, and shortcuts off when relayed"
	if extra := strings.Fields(plaitInterface(o)); len(extra) > 0 {
		settings += "; `" + strings.Join(extra, " ") + "`"
	}
	return settings
}

func startPlait(tr *track) {
	config := fmt.Sprintf(`
		shortcuts = %t
		interface {
		  %s
		}
		firewall {
		  allow { protocol = "icmp" }
		  allow {
		    protocol = "tcp"
		    ports    = [%[3]s]
		    groups   = ["bench"]
		  }
		  allow {
		    protocol = "udp"
		    ports    = [%[3]s]
		    groups   = ["bench"]
		  }
		}
		`, !tr.relayed, plaitInterface(tr.options), iperfPort)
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
