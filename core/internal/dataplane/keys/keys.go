// Package keys agrees and renews the end-to-end keys of two nodes.
//
// The handshake is Noise IK. A node's static key is new for each run, and its
// initiations are numbered, so a replay is caught without a wall clock. New keys
// are accepted before they are used, and old ones for a while after, so renewal
// loses no frame.
package keys

import (
	"crypto/cipher"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
)

// Keys are the result of one handshake. They are safe for concurrent use.
type Keys struct {
	local, remote  uint16
	sealer, opener cipher.AEAD
	born           time.Duration
	initiator      bool

	counter atomic.Uint64
	// confirmed is set once the other end is known to have the keys too.
	confirmed atomic.Bool

	window frame.Window
}

// Seal encrypts a payload into a frame that is frame.Overhead bytes longer.
func (k *Keys) Seal(f frame.Frame, t frame.Type, payload []byte, nonce *frame.Nonce) {
	counter := k.counter.Add(1)
	f.SetSession(t, k.remote, uint32(counter))
	k.sealer.Seal(f.Payload()[:0], f.SessionNonce(nonce, counter), payload, nil)
}

// Open decrypts a frame's payload in place.
func (k *Keys) Open(f frame.Frame, nonce *frame.Nonce) ([]byte, counters.Reason) {
	counter := k.window.Expand(f.Counter())
	payload, err := k.opener.Open(f.Payload()[:0], f.SessionNonce(nonce, counter), f.Payload(), nil)
	if err != nil {
		return nil, counters.Unauthentic
	}
	if !k.window.Accept(counter) {
		return nil, counters.Replayed
	}
	return payload, counters.None
}

// Confirm notes that a frame has opened under the keys, and reports whether that
// is news, in which case the [Keyring] needs a Step.
func (k *Keys) Confirm() bool { return !k.confirmed.Load() && !k.confirmed.Swap(true) }
