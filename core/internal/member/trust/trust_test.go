package trust

import (
	"bytes"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

// network is a CA, one node's keeper, and that node's clock.
type network struct {
	*Verifier
	t         testing.TB
	authority *identity.Authority
	now       time.Time
}

func newNetwork(t testing.TB) *network {
	n := &network{t: t, now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}
	var err error
	if n.authority, err = identity.NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}, n.now); err != nil {
		t.Fatal(err)
	}
	n.Verifier = n.enrol("self", identity.DefaultValidity)
	return n
}

func (n *network) enrol(name string, valid time.Duration) *Verifier {
	credentials, err := n.authority.Enroll(identity.Request{Name: name, Now: n.now, Valid: valid})
	if err != nil {
		n.t.Fatal(err)
	}
	return New(credentials, func() time.Time { return n.now })
}

func (n *network) list(name string) *identity.Revocations {
	list, err := n.authority.Revoke(n.now, name)
	if err != nil {
		n.t.Fatal(err)
	}
	return list
}

func (k *Verifier) der() []byte        { return k.Credentials().Certificate.Raw }
func (k *Verifier) id() routing.NodeID { return routing.NodeID(k.Credentials().Certificate.ID) }

func TestEachExpiryIsNoticedOnce(t *testing.T) {
	n := newNetwork(t)
	others := []*Verifier{n.enrol("second", 2*time.Hour), n.enrol("first", time.Hour)}
	notices := 0
	n.Changed.Subscribe(func() { notices++ })
	for hour, want := range []int{0, 1, 2, 2} {
		n.Tick()
		expired := 0
		for _, other := range others {
			if _, err := n.Check(other.der()); errors.Is(err, identity.ErrExpired) {
				expired++
			}
		}
		if n.Tick(); notices != want || expired != want {
			t.Errorf("after %d hours there were %d notices and %d expiries, want %d", hour, notices, expired, want)
		}
		n.now = n.now.Add(time.Hour + time.Second)
	}
}

func TestClockThatStepsBackStopsOnlyNewLinks(t *testing.T) {
	n := newNetwork(t)
	other := n.enrol("other", 0)
	n.now = n.now.AddDate(-1, 0, 0)
	if _, err := n.Check(other.der()); err != nil {
		t.Error(err)
	}
	if _, err := n.Admit(other.der()); !errors.Is(err, identity.ErrNotYetValid) {
		t.Errorf("admission gave %v", err)
	}
	if warnings := n.Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], "clock") {
		t.Errorf("the warnings are %q", warnings)
	}
}

func TestKnownCertificateFallsToAListOrWithItsCA(t *testing.T) {
	n, foreign := newNetwork(t), newNetwork(t)
	x, y := n.enrol("x", 0), n.enrol("y", 0)
	holds := func(k *Verifier) bool {
		_, err := n.Check(k.der())
		return err == nil
	}
	foreign.enrol("x", 0)
	if n.Revoke(foreign.list("x")); !holds(x) || !holds(y) {
		t.Error("another CA's list counts")
	}
	older, newer := n.list("x"), n.list("y")
	if !n.Revoke(newer) || n.Revoke(older) || n.Revoke(newer) || holds(x) || holds(y) {
		t.Error("the newest list is not the one in force")
	}
	z := n.enrol("z", 0)
	before := holds(z)
	if n.SetCredentials(foreign.Credentials()); !before || holds(z) {
		t.Error("a certificate has outlived the trust in its CA")
	}
}

func TestProofHoldsOnlyForItsAuthorAndContent(t *testing.T) {
	n := newNetwork(t)
	author, thief, content := n.enrol("author", 0), n.enrol("thief", 0), []byte("record")
	proof := author.Sign(content)
	if der, ok := Proves(content, proof); !ok || !bytes.Equal(der, author.der()) || n.Verify(author.id(), content, proof) != nil {
		t.Fatal("a true proof fails")
	}
	if n.Verify(author.id(), []byte("other"), proof) == nil {
		t.Error("the proof holds for other content")
	}
	foreign := newNetwork(t).enrol("author", 0)
	for name, forged := range map[string][]byte{
		"another member's":        thief.Sign(content),
		"a borrowed certificate":  append(bytes.TrimSuffix(thief.Sign(content), thief.der()), author.der()...),
		"another network's":       foreign.Sign(content),
		"one with no certificate": bytes.TrimSuffix(proof, author.der()),
	} {
		if n.Verify(author.id(), content, forged) == nil {
			t.Errorf("%s passes", name)
		}
	}
}

func FuzzProof(f *testing.F) {
	n, content := newNetwork(f), []byte("record")
	genuine := n.Sign(content)
	f.Add(genuine)
	f.Add(genuine[:64])
	f.Fuzz(func(t *testing.T, proof []byte) {
		Proves(content, proof)
		if (n.Verify(n.id(), content, proof) == nil) != bytes.Equal(proof, genuine) {
			t.Errorf("the verdict on %x is wrong", proof)
		}
	})
}
