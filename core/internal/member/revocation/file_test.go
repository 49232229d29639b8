package revocation

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/internal/member/signed"
	"github.com/plait-mesh/plait/transport/identity"
)

// fixture returns a file that a node wrote, and the CA that it trusted.
func fixture(t testing.TB) (content []byte, trust *identity.Trust) {
	t.Helper()
	const dir = "../../../testdata/state-v1/office"
	content, err := os.ReadFile(filepath.Join(dir, kind.FileName()))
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
			set, err := kind.Decode(content, trust)
			if lists := listsIn(set); err == nil && (len(lists) != 1 || lists[0].Len() != 1) {
				t.Errorf("this reads as no revocation:\n%s", content)
			}
		}
	}
}

func TestReadSaysWhatIsWrong(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, kind.FileName())
	_, trust := fixture(t)
	if entries, err := Stored([]string{dir}, trust); entries != nil || err != nil {
		t.Errorf("no file gives %v, %v", entries, err)
	}
	other := t.TempDir()
	if err := os.Mkdir(filepath.Join(other, kind.FileName()), 0o700); err != nil {
		t.Fatal(err)
	}
	if _, err := Stored([]string{other}, trust); err == nil {
		t.Error("a folder was read")
	}
	for _, bad := range []struct{ content, want string }{
		{"", "damaged"},
		{"{}", "damaged"},
		{`{"version": 2, "more": true}`, "has version 2, and this Plait reads version 1"},
		{strings.Repeat(" ", signed.MaxFile+1), "larger than"},
	} {
		if err := os.WriteFile(path, []byte(bad.content), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Stored([]string{dir}, trust); err == nil || !strings.Contains(err.Error(), bad.want) {
			t.Errorf("%.40q gives %v, want %q", bad.content, err, bad.want)
		}
	}
}

func TestAFileIsWrittenAsTheFirstReleaseDid(t *testing.T) {
	content, trust := fixture(t)
	if set, err := kind.Decode(content, trust); err != nil || !bytes.Equal(set.Encode(), content) {
		t.Errorf("got %s, %v", set.Encode(), err)
	}
}

func TestTheLargestFileReadsBack(t *testing.T) {
	set := kind.NewSet()
	for i := range signed.MaxDocuments {
		if _, err := set.Add(&document{CA: fmt.Sprint(i), Raw: bytes.Repeat([]byte{byte(i)}, identity.MaxRevocations)}); err != nil {
			t.Fatal(err)
		}
	}
	_, trust := fixture(t)
	content := set.Encode()
	if got, err := kind.Decode(content, trust); err != nil || len(content) > signed.MaxFile || !bytes.Equal(got.Encode(), content) {
		t.Errorf("%d of %d bytes came back, %v", len(got.Encode()), len(content), err)
	}
}

func FuzzFile(f *testing.F) {
	sound, trust := fixture(f)
	f.Add(sound)
	f.Fuzz(func(t *testing.T, content []byte) {
		set, _ := kind.Decode(content, trust)
		for _, list := range listsIn(set) {
			if list.Number != 1 || list.Len() != 1 {
				t.Errorf("a list that the CA never signed is in force: %+v", list)
			}
		}
	})
}
