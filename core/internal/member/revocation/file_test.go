package revocation

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/transport/identity"
)

// fixture returns a file that a node wrote, and the CA that it trusted.
func fixture(t testing.TB) (content []byte, trust *identity.Trust) {
	t.Helper()
	const dir = "../../../testdata/state-v1/office"
	content, err := os.ReadFile(filepath.Join(dir, fileName))
	if err == nil {
		trust, err = identity.LoadTrust(filepath.Join(dir, identity.CAFile))
	}
	if err != nil {
		t.Fatal(err)
	}
	return content, trust
}

func TestNoDamagedByteLosesAListUnnoticed(t *testing.T) {
	sound, trust := fixture(t)
	for i := range sound {
		damaged := bytes.Clone(sound)
		damaged[i] ^= 1 << (i % 7)
		for _, content := range [][]byte{damaged, sound[:i]} {
			entries, err := decode(content)
			if err == nil && entries[0].verify(trust) == nil && (entries[0].list == nil || entries[0].list.Len() != 1) {
				t.Errorf("this reads as no revocation:\n%s", content)
			}
		}
	}
}

func TestReadSaysWhatIsWrong(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, fileName)
	if entries, err := read(path); entries != nil || err != nil {
		t.Errorf("no file gives %v, %v", entries, err)
	}
	if _, err := read(dir); err == nil {
		t.Error("a folder was read")
	}
	for _, bad := range []struct{ content, want string }{
		{"", "damaged"},
		{"{}", "damaged"},
		{`{"version": 2, "more": true}`, "has version 2, and this Plait reads version 1"},
		{strings.Repeat(" ", maxFileSize+1), "larger than"},
	} {
		if err := os.WriteFile(path, []byte(bad.content), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := read(path); err == nil || !strings.Contains(err.Error(), bad.want) {
			t.Errorf("%.40q gives %v, want %q", bad.content, err, bad.want)
		}
	}
}

func TestTheLargestFileReadsBack(t *testing.T) {
	path := filepath.Join(t.TempDir(), fileName)
	entries := slices.Repeat([]entry{{CA: "3f:9a:00:11:22:33:44:55", CRL: make([]byte, identity.MaxRevocations)}}, maxEntries)
	if err := write(path, entries); err != nil {
		t.Fatal(err)
	}
	if got, err := read(path); err != nil || !reflect.DeepEqual(got, entries) {
		t.Errorf("%d entries came back, %v", len(got), err)
	}
}

func FuzzFile(f *testing.F) {
	sound, trust := fixture(f)
	f.Add(sound)
	f.Fuzz(func(t *testing.T, content []byte) {
		entries, _ := decode(content)
		for _, e := range entries {
			if e.verify(trust) == nil && e.list != nil && (e.list.Number != 1 || e.list.Len() != 1) {
				t.Errorf("a list that the CA never signed is in force: %+v", e.list)
			}
		}
	})
}
