package keys

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// A voucher ends each handshake message. It is an HMAC under a key that only the
// two ends have, so a message that a third member has forged is dropped for the
// price of a hash, and takes no turn from a true one.
const voucherSize = 16

// Vouch returns a handshake message with its voucher.
func (k *Keyring) Vouch(message []byte) []byte {
	return slices.Concat(message, k.voucher(k.self.ID, message))
}

// Vouched returns the message in what the other end's Vouch made, and false for
// anything else.
func (k *Keyring) Vouched(payload []byte) (message []byte, ok bool) {
	end := len(payload) - voucherSize
	if end < 0 || k.voucherKey() == nil {
		return nil, false
	}
	return payload[:end], hmac.Equal(payload[end:], k.voucher(k.remote.ID, payload[:end]))
}

func (k *Keyring) voucher(from routing.NodeID, message []byte) []byte {
	mac := hmac.New(sha256.New, k.voucherKey())
	mac.Write(binary.BigEndian.AppendUint32(nil, uint32(from)))
	mac.Write(message)
	return mac.Sum(nil)[:voucherSize]
}

// deriveVoucherKey returns nil if the other end's static key is no valid point.
func (k *Keyring) deriveVoucherKey() []byte {
	secret, err := exchange(k.self.static, k.remote.Key[:])
	if err != nil {
		return nil
	}
	key, _ := hkdf.Key(sha256.New, secret, nil, "plait voucher", sha256.Size) // it fails only on a long key
	return key
}
