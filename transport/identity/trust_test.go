package identity

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
)

func both(a, b *Authority) *Trust {
	return must(ParseTrust(append(a.Trust().PEM(), b.Trust().PEM()...)))
}

func TestTrustHoldsSeveralAuthorities(t *testing.T) {
	old, next := newCA(), newCA()
	for _, ca := range []*Authority{old, next} {
		cert := must(ca.Enroll(Request{Name: "a"})).Certificate
		if got := must(both(old, next).Verify(cert.Raw)); got.Issuer != ca.Trust().Issuers()[0] {
			t.Errorf("the issuer is %s", got.Issuer)
		}
		wantError(t, second(newCA().Trust().Verify(cert.Raw)), "from another network (CA "+cert.Issuer+")")
	}
	if !both(old, next).Equal(both(next, old)) || !both(old, old).Equal(old.Trust()) || old.Trust().Equal(both(old, next)) || old.Trust().Equal(next.Trust()) {
		t.Error("Equal does not compare sets of CAs")
	}
}

func TestNoByteOfACertificateCanBeChanged(t *testing.T) {
	c := must(newCA().Enroll(Request{Name: "a", Groups: []string{"ops"}}))
	for i := range c.Certificate.Raw {
		altered := bytes.Clone(c.Certificate.Raw)
		altered[i] ^= 1
		if _, err := c.Trust.Verify(altered); err == nil {
			t.Errorf("a change to byte %d passed", i)
		}
	}
	wantError(t, second(c.Trust.Verify(append(bytes.Clone(c.Certificate.Raw), 0))), "damaged")
	wantError(t, second(c.Trust.Verify(make([]byte, maxCertificate+1))), "the limit is 8192")
}

func TestCertificateOutlivesItsBuffer(t *testing.T) {
	c := must(newCA().Enroll(Request{Name: "a"}))
	buffer := bytes.Clone(c.Certificate.Raw)
	got := must(c.Trust.Verify(buffer))
	clear(buffer)
	if !bytes.Equal(got.Raw, c.Certificate.Raw) || !got.PublicKey.Equal(c.Certificate.PublicKey) {
		t.Error("the certificate changed with the buffer")
	}
}

// withClaims has the CA sign a certificate like the node's, but with any URI.
func withClaims(ca *Authority, node *Certificate, uri *url.URL) ([]byte, error) {
	template := must(x509.ParseCertificate(node.Raw))
	template.URIs = []*url.URL{uri}
	return x509.CreateCertificate(rand.Reader, template, ca.root.cert, node.PublicKey, ca.key)
}

func TestClaimsAreCheckedEvenWhenTheCASignedThem(t *testing.T) {
	ca := newCA()
	node := must(ca.Enroll(Request{Name: "a"})).Certificate
	verify := func(uri string) error {
		return second(ca.Trust().Verify(must(withClaims(ca, node, must(url.Parse(uri))))))
	}
	if err := verify("plait:v1?id=1&ip=10.99.0.1/16&future=x"); err != nil {
		t.Errorf("an unknown key should be ignored: %v", err)
	}
	for uri, want := range map[string]string{
		"other:v1?id=1&ip=10.99.0.1/16":                     `not made by "plait ca"`,
		"plait:v2?id=1&ip=10.99.0.1/16":                     "upgrade Plait",
		"plait:v1?id=2&ip=10.99.0.1/16":                     "no valid node id",
		"plait:v1?id=1":                                     "no address",
		"plait:v1?id=1&ip=10.99.0.1/8":                      "outside the CA's networks",
		"plait:v1?id=1&ip=10.99.0.1/16&subnet=10.99.1.0/24": "overlaps the overlay",
		"plait:v1?id=1&ip=10.99.0.1/16&group=Ops":           "not a group name",
	} {
		wantError(t, verify(uri), want)
	}
}

func TestValidAtSaysWhichSideOfItsLifeTheClockIsOn(t *testing.T) {
	c := must(newCA().Enroll(Request{Name: "a", Now: epoch, Valid: time.Hour})).Certificate
	for now, want := range map[time.Time]error{
		time.Unix(0, 0):                    ErrNotYetValid,
		epoch.Add(-time.Hour):              nil,
		epoch.Add(time.Hour):               nil,
		epoch.Add(time.Hour + time.Second): ErrExpired,
	} {
		if err := c.ValidAt(now); !errors.Is(err, want) {
			t.Errorf("at %v: got %v, want %v", now, err, want)
		}
	}
	wantError(t, c.ValidAt(time.Unix(0, 0)), "clock is behind")
}

func TestRevocationCoversEveryCertificateOfTheNodeAndNoOther(t *testing.T) {
	ca := newCA()
	first, b, c := must(ca.Enroll(Request{Name: "a"})), must(ca.Enroll(Request{Name: "b"})), must(ca.Enroll(Request{Name: "c"}))
	renewed := must(ca.Renew(Request{Name: "a"}))
	namesake := must(newCA().Enroll(Request{Name: "a"}))
	must(ca.Revoke(epoch, "a"))
	made := must(ca.Revoke(epoch, "b"))
	for _, encoded := range [][]byte{made.Raw, made.PEM(), bytes.ReplaceAll(made.PEM(), []byte("\n"), []byte("\r\n"))} {
		list := must(ca.Trust().ParseRevocations(encoded))
		var got []bool
		for _, cert := range []*Certificate{first.Certificate, renewed, b.Certificate, c.Certificate, namesake.Certificate} {
			got = append(got, list.Revokes(cert))
		}
		if !slices.Equal(got, []bool{true, true, true, false, false}) || list.Number != 2 || list.Len() != 2 || !bytes.Equal(list.Raw, made.Raw) {
			t.Errorf("list %d revokes %v", list.Number, got)
		}
	}
	wantError(t, second(namesake.Trust.ParseRevocations(made.Raw)), "from another network")
	wantError(t, second(ca.Trust().ParseRevocations(renewed.PEM())), "not a revocation list")
	for i := range made.Raw {
		altered := bytes.Clone(made.Raw)
		altered[i] ^= 1
		if _, err := ca.Trust().ParseRevocations(altered); err == nil {
			t.Errorf("a change to byte %d passed", i)
		}
	}
}

func TestRevocationListHasRoomForTwoThousandNodes(t *testing.T) {
	ca := newCA()
	node := must(ca.Enroll(Request{Name: "a", ID: 2000})).Certificate
	fill := func(nodes int) error {
		ca.register.Entries = slices.Repeat([]Entry{{Certificate: node, Revoked: epoch}}, nodes)
		return second(ca.Revoke(epoch))
	}
	if err := fill(2000); err != nil {
		t.Error(err)
	}
	wantError(t, fill(2200), "move the network to a new CA")
}

func FuzzParsers(f *testing.F) {
	ca := newCA()
	node := must(ca.Enroll(Request{Name: "a", Groups: []string{"ops"}, Subnets: prefixes("192.168.7.0/24")})).Certificate
	list := must(ca.Revoke(epoch, "a"))
	for _, seed := range [][]byte{node.Raw, list.Raw, list.PEM(), ca.Trust().PEM()} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := ParseCertificate(data); err == nil && (!validID(c.ID) || len(c.Addresses) == 0 || strings.ToLower(c.Name) != c.Name) {
			t.Errorf("accepted %+v", c)
		}
		if c, err := ca.Trust().Verify(data); err == nil && !bytes.Equal(c.Raw, node.Raw) {
			t.Errorf("verified %+v, which the CA never signed", c)
		}
		if got, err := ca.Trust().ParseRevocations(data); err == nil && (got.Number != 1 || !got.Revokes(node)) {
			t.Errorf("verified %+v, which the CA never signed", got)
		}
		if trust, err := ParseTrust(data); err == nil && !must(ParseTrust(trust.PEM())).Equal(trust) {
			t.Error("the CAs do not read back")
		}
	})
}

func FuzzClaims(f *testing.F) {
	ca := newCA()
	node := must(ca.Enroll(Request{Name: "a"})).Certificate
	f.Add("id=1&ip=10.99.0.1/16&ip=fd99::1/64&subnet=192.168.7.0/24&group=ops")
	f.Fuzz(func(t *testing.T, claims string) {
		der, err := withClaims(ca, node, query{claims}.uris()[0])
		if err != nil {
			return
		}
		c, err := ca.Trust().Verify(der)
		if err != nil {
			return
		}
		for _, address := range c.Addresses {
			if c.ID != 1 || !slices.Contains(ca.root.networks, address.Masked()) || slices.ContainsFunc(c.Subnets, address.Overlaps) {
				t.Errorf("accepted %+v", c)
			}
		}
	})
}

// A refusal is logged, and anyone may cause one.
func TestAStrangerCannotMakeARefusalLong(t *testing.T) {
	ca := must(NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}, epoch))
	public, key, _ := ed25519.GenerateKey(nil)
	junk := strings.Repeat("x", 7000)
	for _, uri := range []*url.URL{
		{Scheme: "plait", Opaque: "v1", RawQuery: "id=1&ip=" + junk},
		{Scheme: "plait", Opaque: junk},
		{Scheme: "plait", Opaque: "v1", RawQuery: junk + "\x01"},
	} {
		template := &x509.Certificate{SerialNumber: new(big.Int).Lsh(big.NewInt(1), serialRandom), Subject: pkix.Name{CommonName: "a"}, URIs: []*url.URL{uri}}
		_, err := ca.Trust().Verify(must(x509.CreateCertificate(nil, template, template, public, key)))
		if size := len(fmt.Sprint(err)); err == nil || size > 400 {
			t.Errorf("the refusal has %d bytes: %.100v", size, err)
		}
	}
}
