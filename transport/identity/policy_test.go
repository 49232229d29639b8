package identity

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"
	"time"
)

func signedPolicy(t testing.TB) (*Authority, *Policy) {
	ca, err := NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	p, err := ca.SignPolicy([]byte("\n \nfirewall {}\n"), 7, 5, time.Unix(1e9, 0))
	if err != nil {
		t.Fatal(err)
	}
	return ca, p
}

func TestNoByteOfASignedPolicyCanChange(t *testing.T) {
	ca, p := signedPolicy(t)
	if p.Number != 7 || p.Replaces != 5 || p.Issued.Unix() != 1e9 || string(p.Text) != "\n \nfirewall {}\n" || !ca.Trust().ProvesPolicy(p.Header) {
		t.Errorf("got %+v", p)
	}
	for i := range p.Raw {
		changed := bytes.Clone(p.Raw)
		changed[i] ^= 1 << (i % 7)
		for _, data := range [][]byte{changed, p.Raw[:i]} {
			if _, err := ca.Trust().ParsePolicy(data); err == nil || i < len(p.Header) && ca.Trust().ProvesPolicy(data) {
				t.Errorf("this passes:\n%s", data)
			}
		}
	}
}

func TestAPolicyHasAVersionAndALimit(t *testing.T) {
	ca, _ := signedPolicy(t)
	_, later := ca.Trust().ParsePolicy([]byte("plait policy 2\n"))
	_, large := ca.SignPolicy(make([]byte, MaxPolicy+1), 1, 0, time.Now())
	_, wrapped := ca.SignPolicy(nil, 0, 1<<64-1, time.Now())
	for want, err := range map[string]error{"has version 2": later, "the limit is 32768": large, "cannot replace": wrapped} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzSignedPolicy(f *testing.F) {
	ca, p := signedPolicy(f)
	f.Add(p.Raw)
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := ca.Trust().ParsePolicy(data); err == nil && !bytes.Equal(data, p.Raw) {
			t.Errorf("the CA never signed %q", data)
		}
	})
}
