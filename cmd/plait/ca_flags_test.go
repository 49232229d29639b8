package main

import (
	"testing"
)

func FuzzCAFlags(f *testing.F) {
	for _, text := range []string{"90d", "1e300 Y", "NaNd", "-1h", "Office=[::1]", "a=b:1, c=d", "[fd99::1]", "::ffff:10.99.0.1/120"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var valid validity
		if err := valid.Set(text); (err == nil) != (valid > 0) {
			t.Errorf("the validity is %d, with error %v", valid, err)
		}
		if address, err := parseAddressFlag(text); err == nil && (!address.IsValid() || address.Is4In6()) {
			t.Errorf("the address is %v", address)
		}
		if peer, err := parsePeerFlag(text); err == nil {
			if again, err := parsePeerFlag(peer.Name + "=" + peer.Address); again != peer {
				t.Errorf("%v reads back as %v, %v", peer, again, err)
			}
		}
	})
}
