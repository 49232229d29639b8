//go:build linux

package compat

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// listed is a row of "plait ca list" in the first release.
type listed struct {
	Name, Expires, State       string
	ID                         uint32
	Addresses, Subnets, Groups []string
}

func TestTheNewBinaryTakesOverTheFilesOfTheOld(t *testing.T) {
	l, before, after := newLab(t), oldPlait(t), lab.Binary(t)
	l.Program = before
	hub := l.Node("hub", "--subnet", "192.168.7.0/24", "--group", "servers,ops", "--valid", "2y")
	laptop, stolen := l.Node("laptop", "--valid", "10d"), l.Node("stolen")
	l.Link(laptop, hub)
	l.Link(stolen, hub)
	ca := func(program string, args ...string) string {
		t.Helper()
		return hub.Run(slices.Concat([]string{program, "ca", "--dir", l.CA()}, args)...)
	}
	list := func(program string) (rows []listed) {
		t.Helper()
		l.Check(json.Unmarshal([]byte(ca(program, "list", "--json")), &rows), "read the list")
		return rows
	}
	crl := l.Path("ca", "revoked.crl")

	// The old binary leaves a register, a list, a key of a node's own, and a daemon's state.
	hub.Run(before, "keygen", "--out", l.Path("db"))
	ca(before, "issue", "printer", "--out", l.Path("printer"), "--peer", "hub=127.0.0.1")
	ca(before, "revoke", "stolen")
	l.Start(hub)
	hub.Plait("revocations", "load", crl)
	hub.Stop()
	original := list(before)

	l.Program = after
	if now := list(after); len(original) != 4 || !reflect.DeepEqual(now, original) {
		t.Fatalf("the register was %+v, and is read as %+v", original, now)
	}
	for _, name := range []string{"hub", "laptop", "printer"} {
		hub.Run(after, "check", "-c", l.Path(name))
	}
	l.Start(hub, laptop, stolen)
	laptop.Reach(hub.IPv4)
	hub.AwaitWarning("the certificate of stolen is revoked") // by revocations.json alone
	hub.Plait("revocations", "load", crl)

	ca(after, "issue", "db", "--out", l.Path("db"), "--public-key", l.Path("db", "node.pub"))
	hub.Run(after, "check", "-c", l.Path("db"))
	expiry := hub.Status().CertificateExpiry
	ca(after, "renew", "hub", "--out", hub.Dir, "--valid", "3y")
	hub.Reload()
	if renewed := hub.Status().CertificateExpiry; !renewed.After(expiry) {
		t.Errorf("the hub's certificate still expires at %v", renewed)
	}
	ca(after, "revoke", "laptop")
	if said := hub.Plait("revocations", "load", crl); !strings.Contains(said, "List 2 is in force. Nodes revoked: 2.") {
		t.Errorf("the next list does not follow on from the old one: %q", said)
	}
	hub.AwaitWarning("the certificate of laptop is revoked")

	final := list(after)
	for _, want := range original {
		got := row(final, want.Name)
		switch want.Name {
		case "hub":
			want.Expires = got.Expires
		case "laptop":
			want.State = "revoked"
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("the register has %+v, want %+v", got, want)
		}
		if db := row(final, "db"); db.State != "valid" || db.ID == want.ID || slices.Contains(db.Addresses, want.Addresses[0]) {
			t.Errorf("issued %+v beside %+v", db, want)
		}
	}
}

func row(rows []listed, name string) (none listed) {
	if i := slices.IndexFunc(rows, func(r listed) bool { return r.Name == name }); i >= 0 {
		return rows[i]
	}
	return none
}

func TestTheNewBinaryAcceptsTheOldConfigs(t *testing.T) {
	l, source := newLab(t), lab.ReleaseSource(t)
	l.Program = oldPlait(t)
	n := l.Node("node")
	n.Program = lab.Binary(t)
	program := l.ReadFile(lab.Release(t, goExample))
	l.Check(os.WriteFile(n.Path("avoid"), []byte(program), 0o755), "install the plugin")

	// One config has every setting, with a plugin that does not exist.
	realPlugin := strings.NewReplacer("./plait-mine", "./avoid", `"mine"`, `"avoid"`,
		strings.Repeat("0", 2*sha256.Size), fmt.Sprintf("%x", sha256.Sum256([]byte(program))))
	examples, _ := filepath.Glob(filepath.Join(source, "configs", "*.hcl"))
	if len(examples) < len(strategies) {
		t.Fatalf("found only these configs: %q", examples)
	}
	for _, config := range append(examples, filepath.Join(source, "cmd/plait/internal/cadir/testdata/v1/every-setting.hcl")) {
		l.WriteFile(n.Path("plait.hcl"), realPlugin.Replace(l.ReadFile(config)))
		if result := n.TryPlait("check"); result.Code != 0 {
			t.Errorf("%s: %v", filepath.Base(config), result)
		}
	}
}
