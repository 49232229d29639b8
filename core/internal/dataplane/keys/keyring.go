package keys

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// DefaultRekey is how long keys are used before they are renewed.
const DefaultRekey = 2 * time.Minute

const (
	rekeyFrames = 1 << 27 // or this many frames, well inside AES-GCM's bounds
	// Past their renewal time, keys still seal for a while and open for longer.
	sealGrace = time.Minute
	openGrace = 2 * time.Minute
	// keptKeys are those of two renewals, in each of which two handshakes may cross.
	keptKeys = 4

	firstRetry = 200 * time.Millisecond
	lastRetry  = 2 * time.Second
	// abandonAfter ends a handshake that was never answered, after a stall each
	// way. An answer is kept for twice that, since the other end may take it at its last moment.
	abandonAfter = 25 * time.Second
	// patience is how long fresh keys get to reach the other end before this end
	// starts a handshake of its own.
	patience = time.Second
)

// Keyring is one end of a session. Sealing, Opening and the MACs are for any
// goroutine; the rest belongs to one actor.
type Keyring struct {
	self   *Identity
	remote Remote
	macKey func() []byte

	sealing atomic.Pointer[Keys]
	opening atomic.Pointer[[]*Keys]

	kept   []*Keys // confirmed, the newest last
	asked  *initiation
	answer *answer
	// newest is the highest number among the initiations that this session has answered.
	newest uint64
}

// NewKeyring returns a session that has no keys yet.
func NewKeyring(self *Identity, remote Remote) *Keyring {
	k := &Keyring{self: self, remote: remote}
	k.macKey = sync.OnceValue(k.deriveMACKey)
	k.publish()
	return k
}

// Remote is the other end.
func (k *Keyring) Remote() Remote { return k.remote }

// Sealing returns the keys to send with, or nil.
func (k *Keyring) Sealing() *Keys { return k.sealing.Load() }

// Opening returns the keys with this index, or nil.
func (k *Keyring) Opening(index uint16) *Keys {
	for _, keys := range *k.opening.Load() {
		if keys.local == index {
			return keys
		}
	}
	return nil
}

// Empty reports whether there are neither keys nor a handshake.
func (k *Keyring) Empty() bool { return len(k.kept) == 0 && k.asked == nil && k.answer == nil }

// Need is why a session may want a handshake.
type Need struct {
	// Traffic is flowing, or waits to.
	Traffic bool
	// UnknownKey says that a frame came under keys that this end does not have.
	UnknownKey bool
}

// Step moves the keys on in time. It returns an initiation if one is to be sent.
func (k *Keyring) Step(now time.Duration, need Need) []byte {
	k.age(now)
	if k.asked == nil && k.wantsKeys(now, need) {
		k.asked = k.initiate(now)
	}
	if k.asked == nil || now < k.asked.retryAt {
		return nil
	}
	k.asked.retryAt = now + min(firstRetry+now-k.asked.born, lastRetry)
	return k.asked.message
}

func (k *Keyring) age(now time.Duration) {
	if a := k.answer; a != nil && a.keys.confirmed.Load() {
		k.answer = nil
		k.adopt(a.keys)
	} else if a != nil && now-a.keys.born >= 2*abandonAfter {
		k.answer = nil
		k.publish()
	}
	if k.asked != nil && now-k.asked.born >= abandonAfter {
		k.asked = nil
	}
	if keys := k.Sealing(); keys != nil && now-keys.born >= k.self.Rekey+sealGrace {
		k.sealing.Store(nil)
	}
	if len(k.kept) > 0 && now-k.kept[0].born >= k.self.Rekey+openGrace {
		k.kept = k.kept[1:]
		k.publish()
	}
}

func (k *Keyring) wantsKeys(now time.Duration, need Need) bool {
	if need == (Need{}) || k.answer != nil && now-k.answer.keys.born < patience {
		return false
	}
	keys := k.Sealing()
	if keys == nil {
		return true
	}
	// The end that began the last handshake begins the next, if it can.
	life := k.self.Rekey
	if !keys.initiator {
		life += life / 8
	}
	age := now - keys.born
	return age >= life || keys.counter.Load() >= rekeyFrames || need.UnknownKey && age >= patience
}

func (k *Keyring) adopt(keys *Keys) {
	k.kept = append(k.kept[max(len(k.kept)+1-keptKeys, 0):], keys)
	k.publish()
	k.sealing.Store(keys)
}

func (k *Keyring) publish() {
	opening := slices.Clone(k.kept)
	if k.answer != nil {
		opening = append(opening, k.answer.keys)
	}
	k.opening.Store(&opening)
}
