package identity

import (
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var epoch = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)

func prefixes(texts ...string) []netip.Prefix {
	var parsed []netip.Prefix
	for _, text := range texts {
		parsed = append(parsed, netip.MustParsePrefix(text))
	}
	return parsed
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newCA() *Authority { return must(NewAuthority(prefixes("10.99.0.0/16", "fd99::/64"), epoch)) }

func loadDir(dir string) (*Credentials, error) {
	return Load(filepath.Join(dir, CAFile), filepath.Join(dir, CertificateFile), filepath.Join(dir, KeyFile))
}

func addrs(text string) []netip.Addr { return []netip.Addr{netip.MustParseAddr(text)} }

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

// second drops a result, and keeps the error.
func second[T any](_ T, err error) error { return err }
