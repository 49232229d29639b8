package core

import (
	"testing"

	"github.com/plait-mesh/plait/core/config"
)

func TestTheProxyKnowsMembersUnderTwoDomainsAndNoOther(t *testing.T) {
	for _, c := range []struct {
		host, domain string
		known        bool
	}{
		{"db", "", true},
		{"db.plait", "", true},
		{"db.corp", "", false},
		{"db.corp", "corp", true},
		{"db.plait", "corp", true},
		{"db.corp.plait", "corp", false},
		{"db.corp.plait", "corp.plait", true},
		{"db.corp", "corp.plait", false},
	} {
		var settings *config.DNS
		if c.domain != "" {
			settings = &config.DNS{Domain: c.domain}
		}
		if name, ok := memberName(c.host, settings); ok != c.known || name != "db" {
			t.Errorf("%s under domain %q gives %q, %t", c.host, c.domain, name, ok)
		}
	}
}
