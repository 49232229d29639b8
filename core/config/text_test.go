package config

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(text)
	check(t, err)
	return encoded
}

func TestFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	want := bare(mustParse(t, everything))
	for name, e := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8 with BOM":    unicode.UTF8BOM,
		"UTF-16LE with BOM": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE with BOM": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE with BOM": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE with BOM": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		t.Run(name, func(t *testing.T) {
			for _, end := range []string{"\n", "\r\n", "\r"} {
				equal(t, bare(mustParse(t, encode(t, e, strings.ReplaceAll(everything, "\n", end)))), want)
				_, err := parse(encode(t, e, "# é"+end+end+"bogus = 1"))
				wantProblems(t, err, ":3: unknown setting")
			}
		})
	}
}

func TestStrayCharactersAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"state_dir = “state”":       ":1: curly quotes",
		"state_dir = ‘state’":       ":1: curly quotes",
		"state_dir = \"state”\n":    ":1: curly quotes",
		"\npeer „a“ {}":             ":2: curly quotes",
		"shortcuts\u00a0= true":     ":1: a non-breaking or wide space",
		"\u200bshortcuts = true":    ":1: an invisible character",
		"log {}\nd\x00n\x00s\x00{}": ":2: byte 0x00 is not text",

		encode(t, charmap.Windows1252, "\nstate_dir = \"Büro\""): ":2: byte 0xFC is not UTF-8: the file is in a legacy encoding",
	} {
		_, err := parse(text)
		wantProblems(t, err, want)
	}
	equal(t, mustParse(t, "# “quoted”\nstate_dir = \"it’s\"").StateDir, "/n/it’s")
}
