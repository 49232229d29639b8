package identity

import (
	"net/netip"
	"path/filepath"
	"reflect"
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

func TestCredentialsComeBackFromTheirFiles(t *testing.T) {
	made := must(newCA().Enroll(Request{Name: "Office", Groups: []string{"Admin", "admin"}, Subnets: prefixes("192.168.7.0/24"), Now: epoch}))
	dir := t.TempDir()
	if err := made.Save(dir); err != nil {
		t.Fatal(err)
	}
	got := must(loadDir(dir))
	want := Certificate{
		Name: "office", ID: 1, Addresses: prefixes("10.99.0.1/16", "fd99::1/64"), Subnets: prefixes("192.168.7.0/24"), Groups: []string{"admin"},
		NotBefore: epoch.Add(-time.Hour), NotAfter: epoch.AddDate(1, 0, 0), PublicKey: made.Certificate.PublicKey,
		Issuer: made.Trust.Issuers()[0], Raw: made.Certificate.Raw, serial: made.Certificate.serial,
	}
	if !reflect.DeepEqual(*got.Certificate, want) || !got.Key.Equal(made.Key) || !got.Trust.Equal(made.Trust) {
		t.Errorf("loaded %+v, want %+v", *got.Certificate, want)
	}
	t.Logf("the certificate has %d bytes", len(want.Raw))
	if len(want.Raw) >= 500 {
		t.Error("a certificate rides in every gossip record, and should stay under 500 bytes")
	}
}
