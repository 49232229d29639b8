package textfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestEveryWayToSaveATextGivesTheSame(t *testing.T) {
	for name, data := range map[string]string{
		"plain":                 "a\né",
		"mark, Windows, Ctrl-Z": "\ufeffa\r\né\x1a",
		"converted twice":       "a\r\r\né",
		"joined by cat":         "\ufeffa\r\ufeffé",
		"UTF-16LE":              "\xff\xfea\x00\n\x00\xe9\x00",
		"UTF-16BE, no mark":     "\x00a\x00\n\x00\xe9",
		"UTF-32LE":              "\xff\xfe\x00\x00a\x00\x00\x00\n\x00\x00\x00\xe9\x00\x00\x00",
	} {
		if got := Decode([]byte(data)); got != "a\né" {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

func TestFirstInvalid(t *testing.T) {
	for text, want := range map[string]int{"": -1, "é\ufffd": -1, "é\xe9": 2, "a\x00\xff": 1} {
		if got := FirstInvalid(text); got != want {
			t.Errorf("%q: got %d, want %d", text, got, want)
		}
	}
}

func TestASCIIInMixedEncodings(t *testing.T) {
	for _, data := range []string{"a\r\n\xff\xfeb\x00", "a\x00\n\x00b", "a\n\ufeffb", "\xfe\xff\x00a\x00\r\x00b"} {
		if got := DecodeASCII([]byte(data)); got != "a\nb" {
			t.Errorf("%q: got %q", data, got)
		}
	}
}

func TestReadTakesOnlyARegularFileWithinItsLimit(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	if _, err := Read(path, 4); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte("four"), 0o600); err != nil {
		t.Fatal(err)
	}
	if data, err := Read(path, 4); string(data) != "four" || err != nil {
		t.Errorf("at the limit: %q, %v", data, err)
	}
	if _, err := Read(path, 3); fmt.Sprint(err) != "read "+path+": it is larger than 3 bytes" {
		t.Errorf("past the limit: %v", err)
	}
	for _, other := range []string{dir, os.DevNull} {
		if _, err := Read(other, 4); !errors.Is(Cause(err), ErrNotRegular) {
			t.Errorf("%s: %v", other, err)
		}
	}
}
