package config

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/hashicorp/hcl/v2"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// lineEnds also drops the marks that cat leaves where it joins files.
var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "")

// decodeText returns a file's content as UTF-8 with "\n" for line ends, however
// an editor saved it. A legacy encoding is left for [misencoded] to find.
func decodeText(data []byte) string {
	if wide := wideEncoding(data); wide != nil {
		if decoded, err := wide.NewDecoder().Bytes(data); err == nil {
			data = decoded
		}
	}
	// DOS tools end a file with Ctrl-Z.
	return lineEnds.Replace(strings.TrimSuffix(string(data), "\x1a"))
}

// wideEncoding goes by the byte-order mark, or by the zero half of a first character that is ASCII.
func wideEncoding(data []byte) encoding.Encoding {
	switch {
	case len(data) < 2:
		return nil
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case bytes.HasPrefix(data, []byte("\xff\xfe")), data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(data, []byte("\xfe\xff")), data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// misencoded finds the first byte that is not part of UTF-8 text.
func misencoded(text string) (offset int, err error) {
	for i, r := range text {
		if r == 0 {
			return i, errors.New("byte 0x00 is not text: the file is damaged, or mixes UTF-16 with another encoding; save it as UTF-8")
		}
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], string(utf8.RuneError)) {
			return i, fmt.Errorf("byte 0x%02X is not UTF-8: the file is in a legacy encoding such as Windows-1252; save it as UTF-8", text[i])
		}
	}
	return 0, nil
}

// rangeAt returns the position of one byte.
func rangeAt(file, text string, offset int) hcl.Range {
	before := text[:offset]
	start := hcl.Pos{
		Line:   strings.Count(before, "\n") + 1,
		Column: utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:]) + 1,
		Byte:   offset,
	}
	return hcl.Range{Filename: file, Start: start, End: start}
}

// lookalikes are what word processors and web pages put in place of ASCII.
var lookalikes = []struct{ characters, advice string }{
	{"“”„‟‘’‚«»", `curly quotes are not valid; use straight ones (")`},
	{"\u00a0\u2007\u2009\u202f\u3000", "a non-breaking or wide space is not valid; type a plain space"},
	{"\u200b\u200c\u200d\u200e\u200f\u2060", "an invisible character is not valid; type the line again"},
	{"‐‑–—−", `a typographic dash is not valid; type "-"`},
}

// lookalike explains a line that does not parse, if it holds such a character.
func lookalike(line string) string {
	for _, l := range lookalikes {
		if strings.ContainsAny(line, l.characters) {
			return l.advice
		}
	}
	return ""
}
