package identity

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"slices"
	"time"
)

// MaxRevocations is the most bytes of DER in a revocation list, which is room
// for about 2,000 nodes. A list must fit in one gossip record.
const MaxRevocations = 60 << 10

// Revocations is one CA's list of the nodes that it has cut off: an X.509 CRL.
// It is not changed once made, and does not expire.
type Revocations struct {
	// Issuer is the fingerprint of the CA, as in [Certificate].
	Issuer string
	// Number grows with each list of that CA. A CA that was restored from a
	// backup may repeat one, and sign a higher one that names fewer nodes.
	Number uint64
	// Raw is the DER encoding.
	Raw []byte

	ids        map[uint32]time.Time // when each was revoked
	superseded map[uint32]time.Time
}

// supersededBit, above a serial number's id, makes an entry end only the node's
// certificates that start before the entry's date. The first release finds no id
// in such a number, and so passes the entry on without heeding it.
const supersededBit = serialRandom + 32

func supersededSerial(id uint32) *big.Int {
	serial := new(big.Int).Lsh(big.NewInt(int64(id)), serialRandom)
	return serial.SetBit(serial, supersededBit, 1)
}

// Superseded has, by id, the start of a node's earliest certificate that still
// holds. Those before it were replaced by one that grants less.
func (r *Revocations) Superseded() map[uint32]time.Time { return maps.Clone(r.superseded) }

// Revokes reports whether the list names this node. It covers every
// certificate that the list's CA gave the node, before and after a renewal.
// A nil list revokes nothing.
func (r *Revocations) Revokes(c *Certificate) bool {
	if r == nil || r.Issuer != c.Issuer {
		return false
	}
	_, listed := r.ids[c.ID]
	return listed
}

// IDs returns those of the nodes on the list, in order.
func (r *Revocations) IDs() []uint32 { return slices.Sorted(maps.Keys(r.ids)) }

// Len returns the number of nodes on the list.
func (r *Revocations) Len() int { return len(r.ids) }

// PEM returns the content of a revoked.crl.
func (r *Revocations) PEM() []byte { return encodePEM(pemRevocations, r.Raw) }

// ParseRevocations reads a list, and checks that one of the CAs signed it.
func (t *Trust) ParseRevocations(pemOrDER []byte) (*Revocations, error) {
	der := bytes.Clone(pemOrDER)
	// DER opens with a SEQUENCE tag and a long length, which no text does.
	if len(der) < 2 || der[0] != 0x30 || der[1] < 0x80 {
		var err error
		if der, err = decodeOnePEM(pemOrDER, pemRevocations); err != nil {
			return nil, fmt.Errorf("not a revocation list: %w", err)
		}
	}
	if len(der) > MaxRevocations {
		return nil, fmt.Errorf("revocation list has %d bytes, and the limit is %d; move the network to a new CA", len(der), MaxRevocations)
	}
	list, err := x509.ParseRevocationList(der)
	if err != nil {
		return nil, fmt.Errorf("revocation list is damaged: %w", err)
	}
	issuer := fingerprint(list.AuthorityKeyId)
	ca := t.find(issuer)
	if ca == nil {
		return nil, fmt.Errorf("revocation list is from another network (CA %s); use the one from this network's CA", issuer)
	}
	if list.CheckSignatureFrom(ca.cert) != nil {
		return nil, fmt.Errorf("revocation list is damaged or forged: CA %s did not sign it", issuer)
	}
	if list.Number == nil || !list.Number.IsUint64() {
		return nil, errors.New(`revocation list has no usable number; make it with "plait ca revoke"`)
	}
	r := &Revocations{Issuer: issuer, Number: list.Number.Uint64(), Raw: list.Raw, ids: map[uint32]time.Time{}, superseded: map[uint32]time.Time{}}
	for _, entry := range list.RevokedCertificateEntries {
		if serial := entry.SerialNumber; serial.Sign() > 0 && serial.BitLen() == supersededBit+1 {
			r.superseded[idOf(new(big.Int).SetBit(serial, supersededBit, 0))] = entry.RevocationTime
		} else {
			r.ids[idOf(serial)] = entry.RevocationTime
		}
	}
	return r, nil
}
