package keys

import (
	"crypto/ecdh"
	"crypto/subtle"
	"io"

	"github.com/flynn/noise"
)

// curve is X25519 for one handshake. It keeps the private keys parsed, where
// [noise.DH25519] would work out a public key again for each exchange, and so
// take twice the time.
type curve struct {
	noise.DHFunc
	static, ephemeral *ecdh.PrivateKey
}

func pairOf(key *ecdh.PrivateKey) noise.DHKey {
	return noise.DHKey{Private: key.Bytes(), Public: key.PublicKey().Bytes()}
}

func (c *curve) GenerateKeypair(random io.Reader) (_ noise.DHKey, err error) {
	if c.ephemeral, err = ecdh.X25519().GenerateKey(random); err != nil {
		return noise.DHKey{}, err
	}
	return pairOf(c.ephemeral), nil
}

func (c *curve) DH(private, public []byte) ([]byte, error) {
	if c.ephemeral != nil && subtle.ConstantTimeCompare(private, c.ephemeral.Bytes()) == 1 {
		return exchange(c.ephemeral, public)
	}
	return exchange(c.static, public)
}

func exchange(private *ecdh.PrivateKey, public []byte) ([]byte, error) {
	theirs, err := ecdh.X25519().NewPublicKey(public)
	if err != nil {
		return nil, err
	}
	return private.ECDH(theirs)
}
