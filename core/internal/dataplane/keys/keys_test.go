package keys

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/routing"
)

var traffic = Need{Traffic: true}

func identity(t testing.TB, id routing.NodeID) *Identity {
	i, err := NewIdentity(id, DefaultRekey)
	if err != nil {
		t.Fatal(err)
	}
	return i
}

func ends(t testing.TB) (a, b *Keyring) {
	first, second := identity(t, 1), identity(t, 2)
	return NewKeyring(first, second.Remote()), NewKeyring(second, first.Remote())
}

func seal(k *Keyring, text string) frame.Frame {
	f := make(frame.Frame, len(text)+frame.Overhead)
	k.Sealing().Seal(f, frame.Packet, []byte(text), new(frame.Nonce))
	return f
}

func open(k *Keyring, f frame.Frame) (string, counters.Reason) {
	keys := k.Opening(f.Key())
	if keys == nil {
		return "", counters.NoSession
	}
	text, reason := keys.Open(bytes.Clone(f), new(frame.Nonce))
	if reason == counters.None {
		keys.Confirm()
	}
	return string(text), reason
}

func shake(t *testing.T, a, b *Keyring) (initiation []byte) {
	t.Helper()
	const now = 0
	initiation = a.Step(now, traffic)
	response, err := b.Answer(now, initiation)
	if err := errors.Join(err, a.Finish(now, response)); err != nil {
		t.Fatal(err)
	}
	if _, reason := open(b, seal(a, "")); reason != counters.None {
		t.Fatal(reason)
	}
	b.Step(now, Need{})
	return initiation
}

func TestEndsAgreeOnACipherAndHideThePayload(t *testing.T) {
	for _, aes := range [][2]bool{{true, true}, {true, false}, {false, true}, {false, false}} {
		a, b := ends(t)
		a.self.AES, b.self.AES = aes[0], aes[1]
		shake(t, a, b)
		for _, way := range [][2]*Keyring{{a, b}, {b, a}} {
			f := seal(way[0], "a secret")
			if text, _ := open(way[1], f); text != "a secret" || bytes.Contains(f, []byte("secret")) {
				t.Errorf("AES %v: opened %q from %q", aes, text, f)
			}
		}
	}
}

func TestAlteredReplayedAndReflectedFramesDoNotOpen(t *testing.T) {
	a, b := ends(t)
	shake(t, a, b)
	f := seal(a, "once")
	for at := 25; at < len(f); at++ {
		if at >= frame.HopTagAt && at < frame.HeaderSize {
			continue
		}
		altered := bytes.Clone(f)
		altered[at] ^= 1
		if _, reason := open(b, altered); reason == counters.None {
			t.Errorf("opened with byte %d altered", at)
		}
	}
	if _, reason := a.Sealing().Open(bytes.Clone(f), new(frame.Nonce)); reason != counters.Unauthentic {
		t.Errorf("reflected: %v", reason)
	}
	for _, want := range []counters.Reason{counters.None, counters.Replayed} {
		if _, reason := open(b, f); reason != want {
			t.Errorf("got %q, want %q", reason, want)
		}
	}
}

func TestAnInitiationIsARepeatLongAfterItsSessionHasEnded(t *testing.T) {
	a, b := ends(t)
	initiation := shake(t, a, b)
	anew := func() *Keyring { return NewKeyring(b.self, a.self.Remote()) }
	if _, err := anew().Answer(time.Second, initiation); err != nil {
		t.Errorf("while the other end may still be asking: %v", err)
	}
	if _, err := anew().Answer(time.Hour, initiation); !errors.Is(err, ErrRepeated) {
		t.Errorf("an hour later: %v", err)
	}
	if _, err := anew().Answer(time.Hour, a.Step(time.Hour, traffic)); err != nil {
		t.Errorf("a new initiation: %v", err)
	}
	restarted := NewKeyring(identity(t, 1), b.self.Remote())
	shake(t, restarted, NewKeyring(b.self, restarted.self.Remote()))
	if _, err := anew().Answer(time.Hour, initiation); !errors.Is(err, ErrRepeated) {
		t.Errorf("after another run of the other end: %v", err)
	}
}

func TestReplayedInitiationChangesNothing(t *testing.T) {
	a, b := ends(t)
	initiation := shake(t, a, b)
	keys := b.Sealing()
	if _, err := b.Answer(time.Second, initiation); !errors.Is(err, ErrRepeated) || b.Sealing() != keys {
		t.Errorf("replay: %v", err)
	}
	restarted := NewKeyring(identity(t, 2), a.self.Remote())
	if _, err := restarted.Answer(0, initiation); err == nil {
		t.Error("a restarted node took an initiation for its last run")
	}
}

func TestMemberCannotShakeHandsAsAnother(t *testing.T) {
	a, b := ends(t)
	impostor := NewKeyring(identity(t, a.self.ID), b.self.Remote())
	if _, err := b.Answer(0, impostor.Step(0, traffic)); err == nil || !b.Empty() {
		t.Errorf("the impostor was answered: %v", err)
	}
}

func TestUnusedKeysLapse(t *testing.T) {
	a, b := ends(t)
	shake(t, a, b)
	if a.Step(DefaultRekey+sealGrace, Need{}) != nil || a.Sealing() != nil || a.Empty() {
		t.Error("old keys must stop sealing first, with no handshake")
	}
	if a.Step(DefaultRekey+openGrace, Need{}); !a.Empty() {
		t.Error("old keys still open")
	}
}

// Both ends send all the time. Handshake messages are lost and repeated, and
// all messages are delayed and so reordered.
func TestNoFrameIsLostToRenewalOnABadNetwork(t *testing.T) {
	const tick = 100 * time.Millisecond
	for seed := range uint64(10) {
		random := rand.New(rand.NewPCG(seed, 0))
		a, b := ends(t)
		a.self.Rekey, b.self.Rekey = 4*time.Second, 4*time.Second
		var now time.Duration
		due, keys := map[time.Duration][]func(){}, map[*Keys]bool{}
		carry := func(copies int, arrive func()) {
			for range copies {
				at := now + tick*time.Duration(1+random.IntN(4))
				due[at] = append(due[at], arrive)
			}
		}
		for ; now < time.Minute; now += tick {
			for _, arrive := range due[now] {
				arrive()
			}
			for _, way := range [][2]*Keyring{{a, b}, {b, a}} {
				from, to := way[0], way[1]
				if initiation := from.Step(now, traffic); initiation != nil {
					carry(random.IntN(3), func() {
						if response, err := to.Answer(now, initiation); err == nil {
							carry(random.IntN(3), func() { _ = from.Finish(now, response) })
						}
					})
				}
				if from.Sealing() != nil {
					keys[from.Sealing()] = true
					f := seal(from, "x")
					carry(1, func() {
						if _, reason := open(to, f); reason != counters.None {
							t.Fatalf("seed %d at %s: %s", seed, now, reason)
						}
					})
				}
			}
		}
		if len(keys) < 14 {
			t.Errorf("seed %d: the two ends used only %d sets of keys", seed, len(keys))
		}
	}
}

func FuzzHandshake(f *testing.F) {
	a, b := ends(f)
	stranger, _ := ends(f)
	f.Add(stranger.Step(0, traffic))
	a.Step(0, traffic)
	f.Fuzz(func(t *testing.T, message []byte) {
		_, err := b.Answer(0, message)
		if response := append([]byte{byte(a.asked.index >> 8), byte(a.asked.index)}, message...); err == nil || a.Finish(0, response) == nil {
			t.Error("junk completed a handshake step")
		}
	})
}
