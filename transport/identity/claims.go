package identity

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
)

const (
	claimsScheme  = "plait"
	claimsVersion = "v1"
)

// claims are the keys and values of a certificate's plait: URI.
type claims map[string][]string

func claimsOf(cert *x509.Certificate) (claims, error) {
	for _, uri := range cert.URIs {
		if uri.Scheme != claimsScheme {
			continue
		}
		if uri.Opaque != claimsVersion {
			return nil, fmt.Errorf("certificate has format %.16q, and this version reads %s; upgrade Plait", uri.Opaque, claimsVersion)
		}
		values, err := url.ParseQuery(uri.RawQuery)
		if err != nil {
			return nil, fmt.Errorf("certificate is malformed: %w", err)
		}
		return claims(values), nil
	}
	return nil, errors.New(`certificate was not made by "plait ca"`)
}

func (c claims) prefixes(key string) ([]netip.Prefix, error) {
	var prefixes []netip.Prefix
	for _, text := range c[key] {
		prefix, err := netip.ParsePrefix(text)
		if err != nil || prefix.Addr().Is4In6() {
			return nil, fmt.Errorf("%s %.70q is not a CIDR", key, text)
		}
		prefixes = append(prefixes, prefix)
	}
	return prefixes, nil
}

// query collects claims in order. No value that we write needs escaping.
type query []string

func claim[T any](q *query, key string, values ...T) {
	for _, value := range values {
		*q = append(*q, fmt.Sprintf("%s=%v", key, value))
	}
}

func (q query) uris() []*url.URL {
	return []*url.URL{{Scheme: claimsScheme, Opaque: claimsVersion, RawQuery: strings.Join(q, "&")}}
}
