package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestABadRecordIsNamedAndLeftOut(t *testing.T) {
	for text, want := range map[string]string{
		`record "a" {}`:                                             "needs address or node",
		`record "a" { address = null }`:                             "needs address or node",
		`record "a" { address = [] }`:                               "address is empty",
		`record "a" { addresses = "10.0.0.1" }`:                     `did you mean "address"`,
		`record "a" { address = "office" }`:                         `write node = "NAME"`,
		`record "a" { address = "10.0.0.0/8" }`:                     "a host's IP address",
		`record "a" { address = "0.0.0.0" }`:                        "a host's IP address",
		`record "a" { address = "fe80::1%eth0" }`:                   "a host's IP address",
		`record "a" { node = "b.plait" }`:                           "not a node name",
		`record { node = "b" }`:                                     "takes one name",
		`record "*.a" { node = "b" }`:                               `needs no "*."`,
		`record "a.plait" { node = "b" }`:                           `write "a"`,
		`record "a." { node = "b" }`:                                "is not a name",
		`record "a..b" { node = "b" }`:                              "is not a name",
		`record "" { node = "b" }`:                                  "is not a name",
		`record "` + strings.Repeat("a.", 32) + `a" { node = "b" }`: "up to 63",
		"record \"a\" {\nnode = \"b\"\naddress = \"10.0.0.1\"\n}":   "either address or node",
	} {
		if p, err := ParsePolicy("p.hcl", []byte(text)); err == nil || !strings.Contains(err.Error(), want) || len(p.Blocks.Records) > 0 {
			t.Errorf("%s gives %v and %v, want %q", text, p.Blocks.Records, err, want)
		}
	}
}

func TestANodesOwnRecordReplacesThePolicys(t *testing.T) {
	p, err := ParsePolicy("p.hcl", []byte("record \"a\" { node = \"x\" }\nrecord \"b\" { node = \"x\" }"))
	check(t, err)
	equal(t, fmt.Sprint(mustParse(t, `record "B" { address = "10.0.0.1" }`).Under(p).Records), "[{b [10.0.0.1] } {a [] x}]")
}
