package config

import "testing"

func gatewayWith(settings string) string { return "wireguard {\n" + settings + "\n}" }

func TestAGatewayListensOnItsEndpointsPort(t *testing.T) {
	for settings, want := range map[string][2]string{
		`endpoint = "VPN.example.org"`:                         {"vpn.example.org:51820", ":51820"},
		`endpoint = "[2001:db8::1]:443"`:                       {"[2001:db8::1]:443", ":443"},
		"endpoint = \"a.example:443\"\nlisten = 4500":          {"a.example:443", ":4500"},
		"endpoint = \"a.example:443\"\nlisten = \"192.0.2.1\"": {"a.example:443", "192.0.2.1:443"},
	} {
		w := mustParse(t, gatewayWith("network = \"10.98.0.0/24\"\n"+settings)).WireGuard
		equal(t, [2]string{w.Endpoint, w.Listen}, want)
	}
}

func TestABadGatewayIsRefused(t *testing.T) {
	const network, endpoint = "network = \"10.98.0.0/24\"\n", "endpoint = \"a.example\"\n"
	for settings, want := range map[string]string{
		network:                               "wireguard needs endpoint",
		endpoint:                              "wireguard needs network",
		endpoint + `network = []`:             "network is empty",
		endpoint + `network = "10.98.0.1/24"`: "has host bits set",
		endpoint + `network = "10.98.0.0/31"`: "has no room for a client; use /30",
		endpoint + `network = ["10.98.0.0/24", "10.97.0.0/24"]`: "at most one range for IPv4",
		network + `endpoint = ":51820"`:                         "names no machine",
		network + `endpoint = "a\nPostUp = x"`:                  "not an IP address or a host name",
		network + endpoint + `listen = 0`:                       "port 0",
	} {
		_, err := parse(gatewayWith(settings))
		wantProblems(t, err, want)
	}
}
