package why

import (
	"testing"
)

func TestTargetsAreReadAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]string{
		"db": "db", " DB.Plait.:5432 ": "db.plait:5432", "db:53/UDP": "db:53/udp", "db:22/tcp": "db:22", "10.99.0.2:80": "10.99.0.2:80",
		"fd99::2": "fd99::2", "[fd99::2]": "fd99::2", "[FD99::2]:22": "[fd99::2]:22", "::ffff:10.99.0.2": "10.99.0.2",
		"": "", "db:": "", "db:0": "", "db:65536": "", "db:ssh": "", "db/udp": "", "db:1/icmp": "", "http://db": "", "d b": "", "fe80::1%eth0": "", ":80": "",
	} {
		if got, err := parseTarget(text); (err == nil) != (want != "") || err == nil && got.String() != want {
			t.Errorf("%q is read as %q, %v", text, got, err)
		}
	}
}

func FuzzTarget(f *testing.F) {
	for _, seed := range []string{"db.plait:53/udp", "[fd99::2]:22", "10.99.0.2"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if target, err := parseTarget(text); err == nil {
			if again, err := parseTarget(target.String()); err != nil || again != target {
				t.Errorf("%q is read as %+v, and that as %+v, %v", text, target, again, err)
			}
		}
	})
}
