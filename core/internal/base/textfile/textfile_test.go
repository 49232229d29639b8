package textfile

import "testing"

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
