package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestMulticastTakesOnlyGroups(t *testing.T) {
	for settings, want := range map[string]string{
		``:                         "multicast needs groups",
		`groups = "10.0.0.1"`:      "is not a multicast address",
		`groups = "224.0.0.0/3"`:   "is not a multicast address",
		`groups = "mdns"`:          "is not a multicast address",
		`groups = "ff02::fb%eth0"`: "is not a multicast address",
		`groups = "239.1.2.3/8"`:   `did you mean "239.0.0.0/8"`,
		`groups = "ff01::1"`:       "never leaves its machine",
		`rate = 0`:                 "rate: ",
	} {
		if _, err := parse("multicast { " + settings + " }"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", settings, err, want)
		}
	}
}

func TestMulticastHasTheGroupsOfBothAndTheNodesOwnRate(t *testing.T) {
	policy, err := ParsePolicy("policy", []byte("multicast {\ngroups = [\"ff00::/8\", \"224.0.0.251\"]\nrate = 50\n}"))
	check(t, err)
	for own, want := range map[string]string{
		``:                       "{[ff00::/8 224.0.0.251/32] 50}",
		`multicast { rate = 9 }`: "{[ff00::/8 224.0.0.251/32] 9}",
		`multicast { groups = ["224.0.0.251", "239.0.0.0/8"] }`: "{[224.0.0.251/32 239.0.0.0/8 ff00::/8] 50}",
	} {
		equal(t, fmt.Sprint(mustParse(t, own).Under(policy).Multicast), want)
	}
}
