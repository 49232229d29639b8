package core

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/service/resolved"
)

func TestTheProxyKnowsNamesUnderTwoDomainsAndNoOther(t *testing.T) {
	for _, c := range []struct{ host, domain, name string }{
		{"db", "", "db"},
		{"db.plait", "", "db"},
		{"www.db.plait", "", "www.db"},
		{"www.db", "", ""},
		{"db.corp", "", ""},
		{"db.corp", "corp", "db"},
		{"db.plait", "corp", "db"},
		{"db.corp.plait", "corp", "db.corp"},
		{"db.corp.plait", "corp.plait", "db"},
		{"db.corp", "corp.plait", ""},
	} {
		var settings *config.DNS
		if c.domain != "" {
			settings = &config.DNS{Domain: c.domain}
		}
		if name, ok := meshName(c.host, settings); ok != (c.name != "") || ok && name != c.name {
			t.Errorf("%s under domain %q gives %q, %t", c.host, c.domain, name, ok)
		}
	}
}

func TestResolvedIsToldOfNoMoreDomainsThanItTakes(t *testing.T) {
	c := &config.Config{DNS: &config.DNS{Domain: "plait", Port: 53}}
	for i := range 1000 {
		c.Records = append(c.Records, config.Record{Addresses: []netip.Addr{netip.MustParseAddr(fmt.Sprint("fd07::", i))}})
	}
	s := resolverSettings(c, []netip.Prefix{netip.MustParsePrefix("fd99::1/16"), netip.MustParsePrefix("10.99.0.1/16")})
	if len(s.Search)+len(s.Routing) > resolved.MaxDomains || fmt.Sprint(s.Servers, s.Routing[:2]) != "[10.99.0.1:53] [9.9.d.f.ip6.arpa 99.10.in-addr.arpa]" {
		t.Errorf("it is told of %v, and of %d domains from %q", s.Servers, len(s.Routing), s.Routing[:2])
	}
}

func TestRecordsThatCannotWorkAreWarnedOf(t *testing.T) {
	t.Parallel()
	line := newMesh(t).line(2)
	a := line[0]
	a.reload(func(c *config.Config) {
		c.Records = []config.Record{{Name: "b", Node: "a"}, {Name: "wiki", Node: "ofice"}, {Name: "git", Node: "b"}}
	})
	want := []string{`record "b" has the name of a member`, `record "wiki" names the node "ofice"`, "add dns {}"}
	await(t, "a warning of each", func() bool { return slices.EqualFunc(a.Status().Warnings, want, strings.Contains) })
	if found := a.resolve(t.Context(), "b"); !slices.Contains(found, line[1].address) {
		t.Errorf("b is at %v", found)
	}
}
