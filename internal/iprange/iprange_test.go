package iprange

import (
	"net/netip"
	"testing"
)

func TestAssignable(t *testing.T) {
	for text, want := range map[string]bool{
		"10.0.0.0/30": false, "10.0.0.1/30": true, "10.0.0.3/30": false, "10.0.0.3/24": true, "fd00::/126": false, "fd00::3/126": true,
	} {
		if own := netip.MustParsePrefix(text); Assignable(own.Masked(), own.Addr()) != want {
			t.Errorf("%s: want %t", text, want)
		}
	}
}

func TestAddressLike(t *testing.T) {
	own := parse("fd99::1/64", "10.99.0.1/16", "10.98.0.1/16")
	if got := AddressLike(own, netip.IPv4Unspecified()); got != own[1].Addr() {
		t.Errorf("for IPv4: %s", got)
	}
	if got := AddressLike(own[1:], netip.IPv6Unspecified()); got.IsValid() {
		t.Errorf("for IPv6, which it lacks: %s", got)
	}
}
