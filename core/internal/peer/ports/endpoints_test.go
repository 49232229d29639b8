package ports

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestEndpointsAreLocatedFromTheLink(t *testing.T) {
	endpoints := []string{"[::]:1", "0.0.0.0:2", "127.0.0.1:3", "a.test:4", "no port", strings.Repeat("x", 300) + ":5"}
	for at, want := range map[string][]string{
		"192.0.2.1":    {"192.0.2.1:1", "192.0.2.1:2", "a.test:4"},
		"fe80::1%eth0": {"[fe80::1]:1", "a.test:4"},
		"127.0.0.2":    {"127.0.0.2:1", "127.0.0.2:2", "127.0.0.1:3", "a.test:4"},
	} {
		if got := Locate(endpoints, netip.MustParseAddr(at)); !slices.Equal(got, want) {
			t.Errorf("at %s: got %q, want %q", at, got, want)
		}
	}
}

func FuzzEndpoints(f *testing.F) {
	f.Add("[::]:1,0.0.0.0:2,127.0.0.1:3,a.test:4,[::%x]:5,:")
	f.Fuzz(func(t *testing.T, list string) {
		located := Locate(strings.Split(list, ","), netip.MustParseAddr("192.0.2.1"))
		for _, endpoint := range located {
			literal, _ := netip.ParseAddrPort(endpoint)
			_, _, err := net.SplitHostPort(endpoint)
			if err != nil || literal.Addr().IsLoopback() || len(endpoint) > maxEndpointSize || len(located) > MaxEndpoints {
				t.Fatalf("got %q", located)
			}
		}
	})
}
