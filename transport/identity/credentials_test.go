package identity

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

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

func saved(t *testing.T, c *Credentials) string {
	t.Helper()
	dir := t.TempDir()
	if err := c.Save(dir); err != nil {
		t.Fatal(err)
	}
	return dir
}

func overwrite(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestSaveKeepsAKeyPrivateAndNeverReplacesIt(t *testing.T) {
	ca := newCA()
	a, b := must(ca.Enroll(Request{Name: "a"})), must(ca.Enroll(Request{Name: "b"}))
	dir := saved(t, a)
	if mode := must(os.Stat(filepath.Join(dir, KeyFile))).Mode(); runtime.GOOS != "windows" && mode != 0o600 {
		t.Errorf("the key has mode %v", mode)
	}
	a.Certificate = must(ca.Renew(Request{Name: "a"}))
	if err := a.Save(dir); err != nil {
		t.Errorf("saving a renewal: %v", err)
	}
	wantError(t, b.Save(dir), "never overwritten")
	if got := must(loadDir(dir)); !reflect.DeepEqual(got.Certificate, a.Certificate) {
		t.Errorf("the folder now holds %+v", got.Certificate)
	}
}

func TestFilesLoadHoweverAnEditorSavedThem(t *testing.T) {
	made := must(newCA().Enroll(Request{Name: "a"}))
	dir := t.TempDir()
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
		return func(s string) string { return must(unicode.UTF16(order, mark).NewEncoder().String(s)) }
	}
	for name, change := range map[string]func(string) string{
		"BOM":              func(s string) string { return "\ufeff" + s },
		"CRLF":             strings.NewReplacer("\n", "\r\n").Replace,
		"CR":               strings.NewReplacer("\n", "\r").Replace,
		"indented, spaced": strings.NewReplacer("\n", " \n\n\t").Replace,
		"no last line end": strings.TrimSpace,
		"text around":      func(s string) string { return "Subject: B\xfcro\n" + s + "Regards" },
		"UTF-16LE":         utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":         utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16, no BOM":   utf16(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		overwrite(t, filepath.Join(dir, CAFile), change(string(made.Trust.PEM())))
		overwrite(t, filepath.Join(dir, CertificateFile), change(string(made.Certificate.PEM())))
		overwrite(t, filepath.Join(dir, KeyFile), change(string(EncodeKey(made.Key))))
		if got, err := loadDir(dir); err != nil || !got.Key.Equal(made.Key) {
			t.Errorf("%s: %v", name, err)
		}
		// Two CAs, each saved that way, and joined by cat.
		if trust, err := ParseTrust([]byte(change(string(made.Trust.PEM())) + change(string(newCA().Trust().PEM())))); err != nil || len(trust.Issuers()) != 2 {
			t.Errorf("%s, joined: %v", name, err)
		}
	}
}

func TestLoadNamesTheFileAndTheCause(t *testing.T) {
	ca := newCA()
	a, b := must(ca.Enroll(Request{Name: "a"})), must(ca.Enroll(Request{Name: "b"}))
	trust, cert := string(a.Trust.PEM()), string(a.Certificate.PEM())
	for _, c := range []struct{ file, content, want string }{
		{KeyFile, string(EncodeKey(b.Key)), "does not match certificate"},
		{KeyFile, cert, `"CERTIFICATE" where "PRIVATE KEY" belongs`},
		{KeyFile, "", `no line "-----BEGIN PRIVATE KEY-----"`},
		{CAFile, string(newCA().Trust().PEM()), "from another network (CA " + a.Certificate.Issuer},
		{CAFile, cert, "a node's, not a CA's"},
		{CAFile, trust[:100] + "\n" + trust, "damaged or cut short"},
		{CertificateFile, trust, "a CA's, not a node's"},
		{CertificateFile, cert + cert, "keep one"},
		{CertificateFile, strings.Repeat(" ", maxPEM+1), "larger than 1 MiB"},
	} {
		dir := saved(t, a)
		overwrite(t, filepath.Join(dir, c.file), c.content)
		err := second(loadDir(dir))
		wantError(t, err, c.want)
		wantError(t, err, filepath.Join(dir, c.file))
	}
	wantError(t, second(LoadKey(os.DevNull)), "not a regular file")
}

func TestCertificatesPassTheStandardChecksOfMutualTLS(t *testing.T) {
	ca := newCA()
	a, b := must(ca.Enroll(Request{Name: "a", Now: epoch})), must(ca.Enroll(Request{Name: "b", Now: epoch}))
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(ca.Trust().PEM())
	settings := func(c *Credentials) *tls.Config {
		return &tls.Config{
			Certificates: []tls.Certificate{c.TLS()}, RootCAs: pool, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert,
			ServerName: "b", MinVersion: tls.VersionTLS13, Time: func() time.Time { return epoch }, SessionTicketsDisabled: true,
		}
	}
	near, far := net.Pipe()
	defer far.Close()
	dialled := make(chan error, 1)
	go func() {
		defer near.Close()
		dialled <- tls.Client(near, settings(a)).Handshake()
	}()
	server := tls.Server(far, settings(b))
	if accepted, dialled := server.Handshake(), <-dialled; accepted != nil || dialled != nil {
		t.Fatalf("server: %v; client: %v", accepted, dialled)
	}
	if seen := must(b.Trust.Verify(server.ConnectionState().PeerCertificates[0].Raw)); seen.Name != "a" {
		t.Errorf("the server saw %s", seen.Name)
	}
}
