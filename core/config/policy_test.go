package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestAPolicyHoldsOnlyData(t *testing.T) {
	for text, want := range map[string]string{
		`plugin "p" { command = ["/bin/true"] }`:              "a policy takes only strategy, traffic, firewall",
		`listen = []`:                                         "belongs in each node's config",
		allow(`nodes = env("HOME")`):                          "calls no function",
		allow(`nodes = "${file("/etc/hostname")}"`):           "calls no function",
		`firewal {}`:                                          `did you mean "firewall"`,
		`test "t" { from = "a" }`:                             "test needs allowed",
		`test "t" { denied = "b" }`:                           "test needs from",
		"test \"t\" {\nfrom = \"a\"\ndenied = \"b:0\"\n}":     "is not a target",
		"test \"t\" {\nfrom = \"a\"\ndenied = \"b:1/gre\"\n}": "is not a target",
		strings.Repeat("#\n", 20_000):                         "the limit is 32 KiB",
	} {
		if _, err := ParsePolicy("p.hcl", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s gives %v, want %q", text, err, want)
		}
	}
}

func TestWhatCanBeReadOfAPolicyAllowsNoMoreThanItsText(t *testing.T) {
	for _, text := range []string{allow(`later = 1`), allow(`later {}`), allow(`ports = "x"`), allow(`to_nodes = []`), allow(`nodes = [`), "firewall {", "\xff"} {
		if p, err := ParsePolicy("p.hcl", []byte(text)); err == nil || p.Blocks.Firewall == nil || len(p.Blocks.Firewall.Allow) > 0 {
			t.Errorf("%q gives %+v, %v", text, p.Blocks.Firewall, err)
		}
	}
}

func TestTargetsAreReadAsPeopleTypeThem(t *testing.T) {
	p, err := ParsePolicy("p.hcl", []byte("test \"t\" {\nfrom = \"Guest\"\nallowed = [\"DB:5432\", \"db:53/UDP\", \"db:80/tcp\", \"[fd99::1]:22\", \"fd99::1\", \"db\"]\n}"))
	check(t, err)
	equal(t, fmt.Sprint(p.Tests), "[{t guest [db:5432 db:53/udp db:80 [fd99::1]:22 fd99::1 db] []}]")
}

func TestANodesOwnBlocksComeBeforeThePolicys(t *testing.T) {
	p, err := ParsePolicy("p.hcl", []byte("strategy \"peis\" {}\ntraffic \"a\" {}\ntraffic \"b\" {}\n"+allow(`ports = 1`)+"\n"+allow(`ports = 2`)))
	check(t, err)
	summary := func(c *Config) (text string) {
		for _, block := range c.Traffic {
			text += fmt.Sprint(block.Name, "=", block.Paths, " ")
		}
		for _, rule := range c.Firewall.Allow {
			text += fmt.Sprint(rule.Ports[0].First, " ")
		}
		return text + c.Strategies[0].Name
	}
	own := mustParse(t, "strategy \"gossip\" {}\ntraffic \"b\" { paths = \"spread\" }\n"+allow(`ports = 3`))
	equal(t, summary(own.Under(p)), "b=spread a=best 3 1 2 gossip")
	equal(t, summary(own), "b=spread 3 gossip")
	equal(t, summary(mustParse(t, "").Under(p)), "a=best b=best 1 2 peis")
	equal(t, summary(Default("/n").Under(p)), "a=best b=best 1 2 peis")
}

func FuzzPolicy(f *testing.F) {
	f.Add("strategy \"peis\" { period = \"1s\" }\ntraffic \"a\" {}\ntest \"t\" {\nfrom = \"a\"\ndenied = [\"b:1/udp\"]\n}\n" + allow(`to_cidrs = "10.0.0.0/8"`))
	f.Fuzz(func(t *testing.T, text string) {
		p, _ := ParsePolicy("p.hcl", []byte(text))
		c := Default("/n").Under(p)
		if _, _ = c.Resolve(nil); len(c.Strategies) == 0 || len(c.Plugins)+len(p.Blocks.Files) > 0 {
			t.Errorf("it gives %+v", c)
		}
	})
}
