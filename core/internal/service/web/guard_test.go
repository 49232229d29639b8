package web

import (
	"net/netip"
	"strings"
	"testing"
)

func FuzzHostHeader(f *testing.F) {
	for _, host := range []string{"LocalHost.:7525", "[::1]:80", "127.0.0.1", "localhost.example.org", "localhost:1@example.org", "[localhost"} {
		f.Add(host)
	}
	f.Fuzz(func(t *testing.T, header string) {
		host := hostOf(header)
		if !ownHost(host, "127.0.0.1") {
			return
		}
		if address, _ := netip.ParseAddr(host); host != "localhost" && !address.IsLoopback() ||
			!strings.HasPrefix(strings.TrimPrefix(strings.ToLower(header), "["), host) {
			t.Errorf("it passes for %q", host)
		}
	})
}
