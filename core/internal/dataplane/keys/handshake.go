package keys

import (
	"bytes"
	"crypto/ecdh"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/flynn/noise"
	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/aead"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/routing"
)

// KeySize is the size of a static public key.
const KeySize = 32

// ErrRepeated marks a handshake message that is no longer of use.
var ErrRepeated = errors.New("the handshake message is a repeat")

// Identity is this node's side of all its sessions, for one run.
type Identity struct {
	ID    routing.NodeID
	Rekey time.Duration
	// AES says that this end would rather use AES-GCM.
	AES bool

	static  *ecdh.PrivateKey
	number  atomic.Uint64
	replays replays
}

// NewIdentity makes a static key.
func NewIdentity(id routing.NodeID, rekey time.Duration) (*Identity, error) {
	static, err := ecdh.X25519().GenerateKey(rand.Reader)
	return &Identity{ID: id, Rekey: rekey, AES: aead.HasAES, static: static}, err
}

// Remote is how others know this node.
func (i *Identity) Remote() Remote {
	return Remote{ID: i.ID, Key: [KeySize]byte(i.static.PublicKey().Bytes())}
}

// Remote is the other end of a session, as its signed record gives it.
type Remote struct {
	ID  routing.NodeID
	Key [KeySize]byte
}

// initiation is a handshake that this end began. It is sent again as it is.
type initiation struct {
	state         *noise.HandshakeState
	index         uint16
	message       []byte
	born, retryAt time.Duration
}

// answer is a handshake that the other end began, until it uses the keys.
type answer struct {
	keys                *Keys
	initiation, message []byte
}

func (k *Keyring) newState(initiator bool) (*noise.HandshakeState, error) {
	ciphers := noise.NewCipherSuite(&curve{DHFunc: noise.DH25519, static: k.self.static}, noise.CipherChaChaPoly, noise.HashSHA256)
	config := noise.Config{CipherSuite: ciphers, Pattern: noise.HandshakeIK, Initiator: initiator, StaticKeypair: pairOf(k.self.static)}
	from, to := k.remote.ID, k.self.ID
	if initiator {
		from, to, config.PeerStatic = to, from, k.remote.Key[:]
	}
	config.Prologue = fmt.Appendf(nil, "plait session 1 from %d to %d", from, to)
	return noise.NewHandshakeState(config)
}

func (k *Keyring) freeIndex() uint16 {
	for {
		index := uint16(mathrand.Uint32())
		if k.Opening(index) == nil && (k.asked == nil || k.asked.index != index) {
			return index
		}
	}
}

// initiate returns nil if the other end's static key is no valid point.
func (k *Keyring) initiate(now time.Duration) *initiation {
	state, err := k.newState(true)
	if err != nil {
		return nil
	}
	index := k.freeIndex()
	payload := wirepb.Marshal(&wirepb.Handshake{Number: k.self.number.Add(1), Key: uint32(index), Aes: k.self.AES})
	message, _, _, err := state.WriteMessage(nil, payload)
	if err != nil {
		return nil
	}
	return &initiation{state: state, index: index, message: message, born: now}
}

// Answer takes the other end's initiation, and returns the response.
func (k *Keyring) Answer(now time.Duration, message []byte) (_ []byte, err error) {
	defer k.spendIfFailed(frame.Initiation, message, &err)
	k.age(now) // so that keys which are in use by now are not replaced below
	if k.answer != nil && bytes.Equal(message, k.answer.initiation) {
		return k.answer.message, nil
	}
	state, err := k.newState(false)
	if err != nil {
		return nil, err
	}
	theirs, _, _, err := read(state, message)
	switch {
	case err != nil:
		return nil, err
	case !bytes.Equal(state.PeerStatic(), k.remote.Key[:]):
		return nil, errors.New("the initiation is not under the member's session key")
	case theirs.GetNumber() <= k.newest || !k.self.replays.answered(k.remote, theirs.GetNumber(), now):
		return nil, ErrRepeated
	}

	// The initiator's index goes first, so that it can skip a stray response cheaply.
	index := k.freeIndex()
	response := binary.BigEndian.AppendUint16(nil, uint16(theirs.GetKey()))
	response, in, out, err := state.WriteMessage(response, wirepb.Marshal(&wirepb.Handshake{Key: uint32(index), Aes: k.self.AES}))
	if err != nil {
		return nil, err
	}
	k.newest = theirs.GetNumber()
	k.answer = &answer{keys: k.newKeys(now, index, theirs, out, in), initiation: message, message: response}
	k.publish()
	return response, nil
}

// Finish takes the response to this end's initiation. The caller then sends a
// frame, since the other end uses the keys only once it has seen them used.
func (k *Keyring) Finish(now time.Duration, message []byte) (err error) {
	defer k.spendIfFailed(frame.Response, message, &err)
	asked := k.asked
	if asked == nil || len(message) < 2 || binary.BigEndian.Uint16(message) != asked.index {
		return ErrRepeated
	}
	theirs, out, in, err := read(asked.state, message[2:])
	if err != nil {
		return err
	}
	keys := k.newKeys(now, asked.index, theirs, out, in)
	keys.initiator = true
	keys.confirmed.Store(true)
	k.asked = nil
	k.adopt(keys)
	return nil
}

func read(state *noise.HandshakeState, message []byte) (theirs *wirepb.Handshake, first, second *noise.CipherState, err error) {
	payload, first, second, err := state.ReadMessage(nil, message)
	if err != nil {
		return nil, nil, nil, err
	}
	theirs = &wirepb.Handshake{}
	return theirs, first, second, proto.Unmarshal(payload, theirs)
}

func (k *Keyring) newKeys(now time.Duration, index uint16, theirs *wirepb.Handshake, out, in *noise.CipherState) *Keys {
	aes, outKey, inKey := k.self.AES && theirs.GetAes(), out.UnsafeKey(), in.UnsafeKey()
	return &Keys{
		local:  index,
		remote: uint16(theirs.GetKey()),
		sealer: aead.New(outKey[:], "session", aes),
		opener: aead.New(inKey[:], "session", aes),
		born:   now,
	}
}
