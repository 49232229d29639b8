package cadir

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/transport/identity"
)

func terms(uses int) Terms {
	return Terms{Peers: []enrol.Peer{{Name: "a", Address: "localhost:1"}}, Expires: time.Now().Add(time.Hour), Uses: uses}
}

func invite(t *testing.T, name string, uses int) *enrol.Token {
	token, _, err := At("ca", nil).Invite(identity.Request{Name: name}, terms(uses))
	check(t, err)
	return token
}

// join has the CA beside it answer at once.
func join(out string, token *enrol.Token) error {
	_, err := Join(out, func(*identity.Certificate) Config { return withPeer }, func(key ed25519.PrivateKey) (*identity.Credentials, error) {
		cert, trust, err := At("ca", nil).Redeem(token.Key(), key.Public().(ed25519.PublicKey), time.Now())
		return &identity.Credentials{Certificate: cert, Key: key, Trust: trust}, err
	})
	return err
}

func TestAKillGivesNoUseToASecondKey(t *testing.T) {
	start(t)
	token := invite(t, "b", 1)
	for i, state := range kills(t, func() error { return join("b", token) }) {
		restore(t, state)
		second, first := join("rival", token), join("b", token)
		if (first == nil) == (second == nil) || enrol.CauseOf(first) != enrol.Used && enrol.CauseOf(second) != enrol.Used {
			t.Errorf("after a kill before change %d, the rival got %v, and the first %v", i, second, first)
		}
	}
}

func TestTheCAKeepsNoToken(t *testing.T) {
	start(t)
	text := invite(t, "b", 1).Text()
	data, err := base64.RawURLEncoding.DecodeString(strings.TrimPrefix(text, "plait1_"))
	check(t, err)
	secret := data[2:18]
	for name, content := range snapshot(t) {
		if strings.Contains(content, text[:30]) || strings.Contains(content, base64.StdEncoding.EncodeToString(secret)[:20]) || strings.Contains(content, string(secret)) {
			t.Errorf("%s has the secret", name)
		}
	}
}

func TestAnInvitationCarriesEveryGrant(t *testing.T) {
	for field := range reflect.TypeFor[identity.Request]().Fields() {
		if field.Name == "Name" || field.Name == "PublicKey" || field.Name == "Now" {
			continue
		}
		var r identity.Request
		switch value := reflect.ValueOf(&r).Elem().FieldByIndex(field.Index); {
		case value.Kind() == reflect.Slice:
			value.Set(reflect.MakeSlice(field.Type, 1, 1))
		case value.Kind() == reflect.Pointer:
			value.Set(reflect.New(field.Type.Elem()))
		case value.Kind() == reflect.Bool:
			value.SetBool(true)
		default:
			value.Set(reflect.ValueOf(65).Convert(field.Type))
		}
		data, err := json.Marshal(grantsOf(r))
		check(t, err)
		var stored grants
		if check(t, json.Unmarshal(data, &stored)); !reflect.DeepEqual(stored.request(Claim{}), r) {
			t.Errorf("an invitation loses %s; add it to grants, and if it is a right, to grantsLess", field.Name)
		}
	}
}

func TestDamagedOrLaterFilesAreRefusedAndKept(t *testing.T) {
	start(t)
	for content, want := range map[string]string{`{"version": 2, "content": 7}`: "upgrade Plait", `{"version": 1}`: "damaged", `{"vers`: "damaged"} {
		for _, name := range []string{invitationsFile, moveFile} {
			check(t, os.WriteFile("ca/"+name, []byte(content), 0o600))
			_, _, err := At("ca", nil).Invite(identity.Request{Name: "b"}, terms(1))
			if wantError(t, err, want); snapshot(t)["ca/"+name] != content {
				t.Errorf("%s was overwritten", name)
			}
			check(t, os.Remove("ca/"+name))
		}
	}
	check(t, os.WriteFile("ca/"+invitationsFile, nil, 0o600))
	check(t, os.Truncate("ca/"+invitationsFile, maxStored+1))
	_, err := At("ca", nil).Invitations()
	wantError(t, err, "larger than 32 MiB")
}

// storedV1 is a folder in the middle of a move, as format 1 of each file has it.
const storedV1 = "testdata/moving/"

func TestTheFirstFormatsStillOpen(t *testing.T) {
	folder := At(storedV1, saying("open sesame"))
	state, err := folder.State()
	check(t, err)
	invitations, err := folder.Invitations()
	check(t, err)
	progress, err := folder.Progress()
	check(t, err)
	_, _, err = folder.Key()
	check(t, err)
	if state.Move.Step != Switched || len(state.Lists) != 2 || len(state.Register.Superseded) != 1 || len(progress) != 1 ||
		len(invitations) != 1 || len(invitations[0].Claims) != 1 || invitations[0].Grants.Groups[0] != "ops" {
		t.Errorf("it reads as %+v, %+v and %+v", state, invitations, progress)
	}
}

func FuzzStoredFiles(f *testing.F) {
	for _, name := range []string{invitationsFile, moveFile, progressFile, KeyFile} {
		data, err := os.ReadFile(storedV1 + name)
		check(f, err)
		f.Add(data)
	}
	state, err := At(storedV1, nil).State()
	check(f, err)
	f.Fuzz(func(t *testing.T, data []byte) {
		invitations, _ := decodeStored[[]Invitation](data)
		for _, i := range invitations {
			_, _, _ = i.ID(), i.Refusal(time.Now()), i.nextName(state.Register)
		}
		if stored, _ := decodeStored[*storedMove](data); stored != nil {
			if move, err := stored.open(state.CA); err == nil && move.Step == NoMove {
				t.Error("a move has no step")
			}
		}
		progress, _ := decodeStored[Progress](data)
		state.Laggards(progress, time.Time{})
		if _, err := unseal(data, "wrong"); err == nil {
			t.Error("a key opens with the wrong passphrase")
		}
	})
}
