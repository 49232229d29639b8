package keys

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// A MAC ends each handshake message. It is an HMAC under a key that only the
// two ends have, so a message that a third member has forged is dropped for the
// price of a hash, and takes no turn from a true one.
const macSize = 16

// AppendMAC returns a handshake message with its MAC.
func (k *Keyring) AppendMAC(message []byte) []byte {
	return slices.Concat(message, k.mac(k.self.ID, message))
}

// CheckMAC returns the message in what the other end's AppendMAC made, and false for
// anything else.
func (k *Keyring) CheckMAC(payload []byte) (message []byte, ok bool) {
	end := len(payload) - macSize
	if end < 0 || k.macKey() == nil {
		return nil, false
	}
	return payload[:end], hmac.Equal(payload[end:], k.mac(k.remote.ID, payload[:end]))
}

func (k *Keyring) mac(from routing.NodeID, message []byte) []byte {
	mac := hmac.New(sha256.New, k.macKey())
	mac.Write(binary.BigEndian.AppendUint32(nil, uint32(from)))
	mac.Write(message)
	return mac.Sum(nil)[:macSize]
}

// deriveMACKey returns nil if the other end's static key is no valid point.
func (k *Keyring) deriveMACKey() []byte {
	secret, err := exchange(k.self.static, k.remote.Key[:])
	if err != nil {
		return nil
	}
	key, _ := hkdf.Key(sha256.New, secret, nil, "plait voucher", sha256.Size) // it fails only on a long key
	return key
}
