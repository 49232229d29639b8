package identity

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/plait-mesh/plait/internal/textfile"
)

const (
	pemCertificate = "CERTIFICATE"
	pemPrivateKey  = "PRIVATE KEY"
	pemPublicKey   = "PUBLIC KEY"
	pemRevocations = "X509 CRL"

	pemBegin = "-----BEGIN "
	maxPEM   = 1 << 20
)

func encodePEM(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

// tidyPEM undoes what editors, mail and cat do to PEM: UTF-16, byte-order marks,
// other line ends, indentation, blank lines, and files joined with no newline.
func tidyPEM(data []byte) []byte {
	text := strings.ReplaceAll(textfile.DecodeASCII(data), pemBegin, "\n"+pemBegin)
	var tidy bytes.Buffer
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			tidy.WriteString(line + "\n")
		}
	}
	return tidy.Bytes()
}

// decodePEM returns the blocks of one kind, of which there is at least one.
func decodePEM(data []byte, kind string) ([][]byte, error) {
	if len(data) > maxPEM {
		return nil, fmt.Errorf("it has more than %d bytes", maxPEM)
	}
	rest := tidyPEM(data)
	// pem.Decode skips a damaged block, which would quietly drop a CA.
	unread := bytes.Count(rest, []byte(pemBegin))
	var found [][]byte
	var other string
	for ; unread > 0; unread-- {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			return nil, errors.New("its PEM is damaged or cut short; copy the file again")
		}
		if block.Type == kind {
			found = append(found, block.Bytes)
		} else {
			other = block.Type
		}
	}
	switch {
	case len(found) > 0:
		return found, nil
	case other != "":
		return nil, fmt.Errorf("it holds a PEM block of type %.40q where %q belongs", other, kind)
	}
	return nil, fmt.Errorf("it has no line %q", pemBegin+kind+"-----")
}

func decodeOnePEM(data []byte, kind string) ([]byte, error) {
	blocks, err := decodePEM(data, kind)
	if err != nil {
		return nil, err
	}
	if len(blocks) > 1 {
		return nil, fmt.Errorf("it holds %d PEM blocks of type %q; keep one", len(blocks), kind)
	}
	return blocks[0], nil
}

// PEM returns the content of a node.crt.
func (c *Certificate) PEM() []byte { return encodePEM(pemCertificate, c.Raw) }

// EncodeKey returns the content of a node.key: PKCS #8 in PEM.
func EncodeKey(key ed25519.PrivateKey) []byte {
	der, _ := x509.MarshalPKCS8PrivateKey(key) // fails only for other key types
	return encodePEM(pemPrivateKey, der)
}

// DecodeKey reads what [EncodeKey] returns.
func DecodeKey(data []byte) (ed25519.PrivateKey, error) {
	return decodeKey[ed25519.PrivateKey](data, pemPrivateKey, x509.ParsePKCS8PrivateKey)
}

// EncodePublicKey returns the content of a node.pub: PKIX in PEM.
func EncodePublicKey(key ed25519.PublicKey) []byte {
	der, _ := x509.MarshalPKIXPublicKey(key) // fails only for other key types
	return encodePEM(pemPublicKey, der)
}

func decodeKey[K ed25519.PrivateKey | ed25519.PublicKey](data []byte, kind string, parse func([]byte) (any, error)) (K, error) {
	der, err := decodeOnePEM(data, kind)
	if err != nil {
		return nil, err
	}
	parsed, err := parse(der)
	if err != nil {
		return nil, errors.New("the key in it is damaged; copy the file again")
	}
	key, ok := parsed.(K)
	if !ok {
		return nil, errors.New(`the key in it is not Ed25519; make one with "plait keygen"`)
	}
	return key, nil
}
