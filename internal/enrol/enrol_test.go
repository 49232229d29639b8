package enrol

import (
	"bytes"
	"crypto/ed25519"
	"net/netip"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/transport/identity"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newCA() *identity.Authority {
	return must(identity.NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}, time.Now()))
}

func newKey() ed25519.PrivateKey {
	_, key, _ := ed25519.GenerateKey(nil)
	return key
}

func public(key ed25519.PrivateKey) ed25519.PublicKey { return key.Public().(ed25519.PublicKey) }

func invite(ca *identity.Authority) *Token {
	return must(NewToken(ca.Key(), ca.Trust(), []Peer{{"hub", "hub.example.org:7524"}}, time.Now().Add(time.Hour)))
}

func TestNoCharacterOfATokenCanBeChanged(t *testing.T) {
	text := invite(newCA()).Text()
	if len(text) > 240 || strings.Trim(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-") != "" {
		t.Errorf("the token is not one short word: %s", text)
	}
	for i := range text {
		for _, altered := range []string{text[:i], text[:i] + text[i+1:], text[:i] + "A" + text[i+1:], text[:i] + "z" + text[i+1:], text + text[i:]} {
			if _, err := ParseToken(altered); altered != text && (err == nil || !strings.Contains(err.Error(), "altered")) {
				t.Fatalf("%s gave %v", altered, err)
			}
		}
	}
	if _, err := ParseToken("plait2_" + text[len(tokenPrefix):]); err == nil || !strings.Contains(err.Error(), "upgrade Plait") {
		t.Errorf("a later format gave %v", err)
	}
}

func TestATokenSurvivesMailAndEditors(t *testing.T) {
	text := invite(newCA()).Text()
	for _, form := range []string{
		text + "\r\n", "\ufeff" + text, ` "` + text + `" `, text[:70] + "\n  " + text[70:], "\xff\xfe" + strings.Join(strings.Split(text+"\r\n", ""), "\x00") + "\x00",
	} {
		if token, err := ParseToken(form); err != nil || token.Text() != text {
			t.Errorf("%q: %v", form, err)
		}
	}
}

func TestTheSecretIsInNoRequest(t *testing.T) {
	token, key := invite(newCA()), newKey()
	sent := must(proto.Marshal(token.Request(key)))
	for _, secret := range [][]byte{token.signed.GetSecret(), token.key.Seed(), key.Seed()} {
		if bytes.Contains(sent, secret) {
			t.Errorf("the request holds %x", secret)
		}
	}
}

func TestAMemberInBetweenCannotSwapTheKey(t *testing.T) {
	ca, own := newCA(), newKey()
	token, other := invite(ca), invite(ca)
	if err := CheckJoin(token.Request(newKey()), ca.Trust(), time.Now()); err != nil {
		t.Fatal(err)
	}
	for name, alter := range map[string]func(*enrolpb.Join){
		"its key, with its proof": func(j *enrolpb.Join) {
			j.NodeKey, j.NodeProof = public(own), ed25519.Sign(own, labelled(joinLabel, j.InvitationKey, public(own)))
		},
		"its key as the invitation's too": func(j *enrolpb.Join) {
			proof := ed25519.Sign(own, labelled(joinLabel, public(own), public(own)))
			j.InvitationKey, j.NodeKey, j.InvitationProof, j.NodeProof = public(own), public(own), proof, proof
		},
		"another invitation":  func(j *enrolpb.Join) { j.InvitationKey, j.Signature = other.Key(), other.signed.GetSignature() },
		"no proof of the key": func(j *enrolpb.Join) { j.NodeProof = nil },
	} {
		join := token.Request(newKey())
		if alter(join); CauseOf(CheckJoin(join, ca.Trust(), time.Now())) != Forged {
			t.Errorf("a request with %s passes", name)
		}
	}
}

func TestAMemberInBetweenCannotForgeTheAnswer(t *testing.T) {
	ca, rogue, key := newCA(), newCA(), newKey()
	token, both := invite(ca), append(rogue.Trust().PEM(), ca.Trust().PEM()...)
	answer := func(signer *identity.Authority, name string, key ed25519.PrivateKey, cas []byte) *enrolpb.Answer {
		return &enrolpb.Answer{Cas: cas, Update: &enrolpb.Update{Certificate: must(signer.Issue(identity.Request{Name: name, PublicKey: public(key)})).Raw}}
	}
	if got := must(token.accept(answer(ca, "a", key, both), key)); !got.Trust.Equal(ca.Trust()) {
		t.Errorf("the newcomer trusts %v", got.Trust.Issuers())
	}
	forged := answer(rogue, "a", key, both)
	for _, bad := range []*enrolpb.Answer{forged, {Cas: rogue.Trust().PEM(), Update: forged.Update}, answer(ca, "b", newKey(), both), {}} {
		if _, err := token.accept(bad, key); err == nil {
			t.Errorf("the newcomer takes %v", bad)
		}
	}
	if said := Err(&enrolpb.Answer{Cause: 99, Reason: strings.Repeat("\x1b[2J\n", 999)}).Error(); strings.ContainsAny(said, "\x1b\n") || len(said) > maxReason {
		t.Errorf("a refusal reads %q", said)
	}
}

func TestANodeTakesOnlyWhatItsCASignedAndNothingOlder(t *testing.T) {
	now, old, rogue, next := time.Now(), newCA(), newCA(), newCA()
	own := must(old.Enroll(identity.Request{Name: "a", Now: now.Add(-time.Minute)}))
	other := must(old.Enroll(identity.Request{Name: "b"}))
	next = must(identity.RestoreAuthority(next.Key(), next.Trust(), old.Register()))
	add := func(signer, ca *identity.Authority) *enrolpb.TrustChange {
		return &enrolpb.TrustChange{Ca: ca.Trust().PEM(), Signature: SignAdd(signer.Key(), ca.Trust())}
	}
	drop := func(signer, ca *identity.Authority) *enrolpb.TrustChange {
		return &enrolpb.TrustChange{Ca: ca.Trust().PEM(), Signature: SignDrop(signer.Key(), ca.Trust())}
	}
	renewed := must(next.Renew(identity.Request{Name: "a"})).Raw
	move := &enrolpb.Update{Add: add(old, next), Certificate: renewed, Drop: drop(next, old)}
	steps := must(Apply(own, move, now))
	if len(steps) != 3 || !steps[2].Trust.Equal(next.Trust()) {
		t.Fatalf("a move has the steps %v", steps)
	}
	for i, step := range steps {
		if _, err := step.Trust.Verify(step.Certificate.Raw); err != nil {
			t.Errorf("a kill after step %d leaves a node that cannot start: %v", i, err)
		}
	}
	for name, c := range map[string]struct {
		at     *identity.Credentials
		update *enrolpb.Update
	}{
		"another's certificate":  {own, &enrolpb.Update{Certificate: other.Certificate.Raw}},
		"one for another key":    {own, &enrolpb.Update{Certificate: must(old.Renew(identity.Request{Name: "a", PublicKey: public(newKey())})).Raw}},
		"one of an unknown CA":   {own, &enrolpb.Update{Certificate: renewed}},
		"an older one":           {steps[1], &enrolpb.Update{Certificate: own.Certificate.Raw}},
		"a CA that adds itself":  {own, &enrolpb.Update{Add: add(rogue, rogue)}},
		"a drop as an addition":  {own, &enrolpb.Update{Add: drop(old, rogue)}},
		"a stranger's drop":      {steps[1], &enrolpb.Update{Drop: drop(rogue, old)}},
		"a drop of its own CA":   {steps[0], &enrolpb.Update{Drop: drop(next, old)}},
		"the same move again":    {steps[2], move},
		"the old CA's last word": {steps[2], &enrolpb.Update{Add: add(old, rogue)}},
	} {
		if steps, _ := Apply(c.at, c.update, now); len(steps) > 0 {
			t.Errorf("the node takes %s", name)
		}
	}
}

func FuzzToken(f *testing.F) {
	f.Add(invite(newCA()).Text())
	f.Fuzz(func(t *testing.T, text string) {
		if token, err := ParseToken(text); err == nil && !must(ParseToken(token.Text())).Key().Equal(token.Key()) {
			t.Error("the token does not read back")
		}
	})
}

func FuzzMessages(f *testing.F) {
	ca := newCA()
	token, own := invite(ca), must(ca.Enroll(identity.Request{Name: "a"}))
	update := &enrolpb.Update{Certificate: own.Certificate.Raw, Add: &enrolpb.TrustChange{Ca: newCA().Trust().PEM()}}
	for _, message := range []proto.Message{
		&enrolpb.Request{Body: &enrolpb.Request_Join{Join: token.Request(own.Key)}}, &enrolpb.Request{Body: &enrolpb.Request_Update{Update: update}},
		&enrolpb.Answer{Update: update, Cas: ca.Trust().PEM()},
	} {
		var wire bytes.Buffer
		if err := WriteMessage(&wire, message); err != nil {
			f.Fatal(err)
		}
		f.Add(wire.Bytes())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		request, answer := &enrolpb.Request{}, &enrolpb.Answer{}
		_, _ = ReadMessage(bytes.NewReader(data), request), ReadMessage(bytes.NewReader(data), answer)
		if CheckJoin(request.GetJoin(), ca.Trust(), time.Now()) == nil && !bytes.Equal(request.GetJoin().GetNodeKey(), public(own.Key)) {
			t.Error("another key passes")
		}
		if steps, _ := Apply(own, request.GetUpdate(), time.Now()); len(steps) > 0 {
			t.Error("an update that no CA signed passes")
		}
		if got, err := token.accept(answer, own.Key); err == nil && !got.Trust.Equal(ca.Trust()) {
			t.Error("another CA passes")
		}
	})
}
