package cadir

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/transport/identity"
)

func revoke(t *testing.T, names ...string) *identity.Revocations {
	t.Helper()
	list, err := At("ca", nil).Revoke(names, time.Now())
	check(t, err)
	return list
}

func evidenceIn(t *testing.T, paths ...string) (all []Evidence) {
	t.Helper()
	for _, path := range paths {
		evidence, err := ReadEvidence(path)
		check(t, err)
		all = append(all, evidence)
	}
	return all
}

func recoverFrom(t *testing.T, evidence []Evidence) Recovery {
	t.Helper()
	r, err := At("ca", nil).Recover(evidence, time.Now())
	check(t, err)
	return r
}

func TestARestoredCACatchesUp(t *testing.T) {
	start(t)
	first, backup := evidenceIn(t, "a/node.crt"), snapshot(t)
	_, err := At("ca", nil).Renew("a", Renewal{Request: identity.Request{Name: "a", Groups: []string{"ops"}, Now: time.Now().Add(time.Minute)}})
	check(t, err)
	check(t, issue("late", "late"))
	check(t, issue("gone", "gone"))
	revoke(t, "gone")
	revoke(t, "gone")
	evidence, gone := evidenceIn(t, "a/node.crt", "late/node.crt", "ca/revoked.crl"), evidenceIn(t, "gone/node.crt")

	restore(t, backup)
	if r := recoverFrom(t, evidence); len(r.Certificates) != 2 || fmt.Sprint(r.Revoked, r.List.Number, r.List.IDs()) != "[3] 3 [3]" {
		t.Errorf("recovered %+v", r)
	}
	if r := recoverFrom(t, append(evidence, first...)); len(r.Certificates)+len(r.Revoked) > 0 || r.List != nil || len(r.Register.Entries[0].Certificate.Groups) != 1 {
		t.Errorf("old evidence changed something: %+v", r)
	}
	check(t, os.Remove("ca/revoked.crl")) // the register remembers by itself
	check(t, issue("new", "new"))
	if cert, _ := identity.LoadCertificate("new/node.crt"); cert.ID != 4 {
		t.Errorf("the next node has id %d", cert.ID)
	}
	if list := revoke(t, "late"); fmt.Sprint(list.Number, list.IDs()) != "4 [2 3]" {
		t.Errorf("list %d has %v", list.Number, list.IDs())
	}
	if r := recoverFrom(t, gone).Register; len(r.Unnamed) > 0 || r.Entries[3].Revoked.IsZero() {
		t.Errorf("a revoked node's certificate gave %+v", r)
	}
}

func TestRecoveryNamesWhatWasHandedOutTwice(t *testing.T) {
	start(t)
	backup := snapshot(t)
	check(t, issue("first", "first"))
	evidence := evidenceIn(t, "first/node.crt")
	restore(t, backup)
	check(t, issue("second", "second"))
	if conflicts := recoverFrom(t, evidence).Register.Conflicts(); len(conflicts) != 1 || !strings.Contains(conflicts[0], "second and first both have id 2") {
		t.Errorf("the conflicts are %q", conflicts)
	}
	revoke(t, "first")
	mustBeConsistent(t)
	if conflicts := recoverFrom(t, evidence).Register.Conflicts(); len(conflicts) > 0 {
		t.Errorf("the conflicts are still %q", conflicts)
	}
}

func TestRecoveryBelievesOnlyWhatTheCASigned(t *testing.T) {
	start(t)
	check(t, issue("stranger", "stranger"))
	revoke(t, "a")
	foreign := evidenceIn(t, "stranger/node.crt", "ca/revoked.crl")
	start(t)
	before := outcome(t)
	_, err := At("ca", nil).Recover(foreign, time.Now())
	wantError(t, err, "none of that was signed")
	if r := recoverFrom(t, append(foreign, evidenceIn(t, "a/node.crt")...)); r.Foreign != 2 || outcome(t) != before {
		t.Errorf("recovered %+v", r)
	}
	_, err = ReadEvidence("ca/register.json")
	wantError(t, err, "not a sound members.json")
}

func FuzzEvidence(f *testing.F) {
	trust, err := identity.LoadTrust("testdata/v1/ca/ca.crt")
	check(f, err)
	for _, path := range []string{"testdata/v1/office/revocations.json", "testdata/v1/ca/revoked.crl"} {
		seed, err := os.ReadFile(path)
		check(f, err)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		evidence, _ := DecodeEvidence(data)
		_, lists, _ := signedBy(trust, []Evidence{evidence})
		for _, list := range lists {
			if list.Number != 1 || list.Len() != 1 {
				t.Errorf("accepted %+v", list)
			}
		}
	})
}
