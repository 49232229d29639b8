package core

import (
	"net/netip"
	"testing"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/transport/identity"
)

func TestOnlyRulesForTheGroupOrTheNodeLetMulticastIn(t *testing.T) {
	address := func(text string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(text)} }
	members := []*identity.Certificate{{Name: "laptop", Addresses: address("10.99.0.1/16")}, {Name: "office", Addresses: address("10.99.0.2/16"), Exit: true}}
	for destination, verdict := range map[string]string{
		`to_cidrs = "224.0.0.251"`: "allowed", `to_nodes = "office"`: "allowed", `to_cidrs = "10.99.0.2"`: "denied", `to_internet = true`: "denied",
	} {
		policy, err := config.ParsePolicy("policy", []byte(`
			firewall {
			  allow { `+destination+` }
			}
			test "mDNS" {
			  from = "laptop"
			  `+verdict+` = "224.0.0.251:5353/udp"
			}`))
		check(t, err)
		if _, err := CheckPolicy(policy, members); err != nil {
			t.Errorf("%s: %v", destination, err)
		}
	}
}
