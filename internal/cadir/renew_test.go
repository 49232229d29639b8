package cadir

import (
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/transport/identity"
)

func subnets(texts ...string) []netip.Prefix {
	prefixes := []netip.Prefix{}
	for _, text := range texts {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	return prefixes
}

func TestOnlyARenewalThatTakesSomethingAwayWritesAList(t *testing.T) {
	start(t)
	for _, c := range []struct {
		identity.Request
		ends bool
	}{
		{identity.Request{Groups: []string{"ops"}, Subnets: subnets("192.168.7.0/24")}, false},
		{identity.Request{Groups: []string{"dev", "ops"}, Subnets: subnets("192.168.0.0/16")}, false},
		{identity.Request{Groups: []string{"dev"}}, true},
		{identity.Request{}, false},
		{identity.Request{Subnets: subnets("192.168.7.0/24")}, true},
	} {
		c.Name = "a"
		done, err := At("ca", nil).Renew("a", Renewal{Request: c.Request})
		check(t, err)
		if !done.Certificate.NotBefore.After(done.Previous.NotBefore) || (done.List != nil) != c.ends {
			t.Fatalf("%+v gave %+v", c, done)
		}
		if c.ends && (!done.List.Superseded()[1].Equal(done.Certificate.NotBefore) || done.List.Len() != 0) {
			t.Errorf("the list ends %v, and revokes %v", done.List.Superseded(), done.List.IDs())
		}
	}
}

func TestAnEndedCertificateStaysEndedAfterARestore(t *testing.T) {
	start(t)
	_, err := At("ca", nil).Renew("a", Renewal{Request: identity.Request{Name: "a", Groups: []string{"admin"}}})
	check(t, err)
	backup := snapshot(t)
	done, err := At("ca", nil).Renew("a", Renewal{Request: identity.Request{Name: "a", Groups: []string{}}})
	check(t, err)
	restore(t, backup)
	r, err := At("ca", nil).Recover([]Evidence{{Lists: []signedList{{done.List.Raw}}}}, time.Now())
	check(t, err)
	if !r.List.Superseded()[1].Equal(done.Certificate.NotBefore) {
		t.Errorf("the next list ends %v", r.List.Superseded())
	}
	// The record still has the group, and a renewal of that would give it back.
	_, err = At("ca", nil).RenewAll("", Renewal{Term: Unextended})
	wantError(t, err, "plait ca recover")
}

func TestNoRenewalExtendsAGuestsTermUnasked(t *testing.T) {
	start(t)
	ca, ends := At("ca", nil), map[string]time.Time{}
	yesterday := time.Now().Add(-24 * time.Hour)
	for _, r := range []identity.Request{
		{Name: "invited", Valid: 48 * time.Hour, Renewal: identity.FixedTerm}, {Name: "issued", Valid: 48 * time.Hour},
		{Name: "gone", Valid: time.Hour}, {Name: "auto", Valid: 48 * time.Hour, Renewal: identity.AutoRenew},
	} {
		r.Now = yesterday
		cert, err := ca.Issue(r.Name, r, Config{})
		check(t, err)
		ends[r.Name] = cert.NotAfter
	}
	_, err := ca.RenewAll("", Renewal{Request: identity.Request{Renewal: identity.AutoRenew}, Term: Unextended})
	check(t, err)
	_, err = ca.Renew("invited", Renewal{Request: identity.Request{Name: "invited", Groups: []string{"ops"}}, Term: OwnTerm})
	check(t, err)
	_, err = ca.Rekey("issued", "issued", nil, Config{})
	check(t, err)
	_, register, err := Read("ca")
	check(t, err)
	for name, end := range ends {
		if c := latest(register, name); c.NotAfter.Equal(end) == (name == "auto") || (c.Renewal == identity.AutoRenew) != (name == "auto") {
			t.Errorf("%s ended at %v, and now at %v with the renewal %q", name, end, c.NotAfter, c.Renewal)
		}
	}
}

func TestRekeyNeverTakesTheOldKeyBackOrOverwritesAnothers(t *testing.T) {
	start(t)
	check(t, issue("b", "b"))
	ca := At("ca", nil)
	old, err := loadNode("a")
	check(t, err)
	_, err = ca.Rekey("b", "a", nil, Config{})
	wantError(t, err, "never overwritten")
	_, err = ca.Rekey("a", "a", old.Certificate.PublicKey, Config{})
	wantError(t, err, "the key which a has now")
	done, err := ca.Rekey("a", "a", nil, Config{})
	check(t, err)
	if !done.List.Revokes(old.Certificate) || done.List.Revokes(done.Certificate) {
		t.Errorf("the list has %v", done.List.IDs())
	}
	_, err = ca.Renew("elsewhere", Renewal{Request: identity.Request{Name: "a", PublicKey: old.Certificate.PublicKey}})
	wantError(t, err, "belongs to the revoked node a")
}

func TestAMoveKeepsThePassphrase(t *testing.T) {
	start(t)
	check(t, At("ca", nil).SetPassphrase("open sesame"))
	ca := At("ca", saying("open sesame"))
	wantError(t, ca.Advance(Finished, ""), "plait ca move start")
	for _, step := range []Step{Started, Switched, Finished} {
		check(t, ca.Advance(step, ""))
		for name, content := range snapshot(t) {
			if strings.HasPrefix(name, "ca") && strings.Contains(content, "PRIVATE KEY") {
				t.Errorf("after step %d, %s has a plain key", step, name)
			}
		}
	}
	if _, err := os.Stat("ca/" + previousKeyFile); err == nil {
		t.Error("the old key is still there")
	}
}

func TestAMoveWaitsForANodeThatTrustsAStrangeCA(t *testing.T) {
	start(t)
	ca := At("ca", nil)
	for _, step := range []Step{Started, Switched, Finished} {
		check(t, ca.Advance(step, ""))
	}
	state, err := ca.State()
	check(t, err)
	seen := Seen{Certificate: Digest(latest(state.Register, "a")), CAs: state.CA.Issuers(), InReach: true}
	if got := state.Laggards(Progress{1: seen}, time.Now()); got != nil {
		t.Errorf("it waits for %v", got)
	}
	seen.CAs = append(seen.CAs, "ba:d0")
	if got := state.Laggards(Progress{1: seen}, time.Now()); len(got) != 1 || !strings.Contains(got[0].Why, "ba:d0") {
		t.Errorf("it waits for %v", got)
	}
}
