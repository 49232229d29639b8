package config

import (
	"net/netip"
	"testing"
)

func TestUplinksAndTrafficAreRead(t *testing.T) {
	c := mustParse(t, `
		uplink "Fibre" { interface = "eth0" }
		uplink "mobile" {
		  interface = "wwan0"
		  gateway   = "192.0.2.1"
		  backup    = true
		  bandwidth = "20Mbit"
		}
		traffic "voice" {
		  protocol  = "udp"
		  ports     = [5060, "10000-20000"]
		  to_groups = ["phones"]
		  paths     = "Duplicate"
		  strategy  = "gossip"
		}
		traffic "rest" {}`)
	equal(t, c.Uplinks, []Uplink{
		{Name: "fibre", Interface: "eth0"},
		{Name: "mobile", Interface: "wwan0", Gateway: netip.MustParseAddr("192.0.2.1"), Backup: true, Bandwidth: 20e6},
	})
	equal(t, c.Traffic, []Traffic{
		{Name: "voice", Protocol: ProtocolUDP, Ports: []PortRange{{5060, 5060}, {10000, 20000}}, ToGroups: []string{"phones"}, Paths: PathsDuplicate, Strategy: "gossip"},
		{Name: "rest", Protocol: ProtocolAny, Paths: PathsBest},
	})
}

func TestBadUplinksAndTrafficAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		`uplink "a" {}`:                       `uplink needs interface`,
		`uplink "a b" { interface = "eth0" }`: `"a b" is not a name`,
		`uplink "a" { interface = "plait0" }`: `the mesh's own device`,
		"uplink \"a\" { interface = \"eth0\" }\nuplink \"b\" { interface = \"eth0\" }": `eth0 is uplink "a" already`,
		"uplink \"a\" {\ninterface = \"eth0\"\ngateway = \"router\"\n}":                `a router's IP address`,
		`traffic "a" { paths = "sprad" }`:                                              `did you mean "spread"?`,
		`traffic "a" { strategy = "peis" }`:                                            `this node does not run "peis"`,
		`traffic "a" { to_nodes = [] }`:                                                `to_nodes is empty`,
		"traffic \"a\" {\nprotocol = \"icmp\"\nports = [1]\n}":                         `ICMP has none`,
	} {
		_, err := parse(text)
		wantProblems(t, err, want)
	}
}
