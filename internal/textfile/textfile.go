// Package textfile reads a file within a limit, and decodes text however an editor,
// a shell or a spreadsheet saved it.
package textfile

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// lineEnds starts with the one that comes of converting to Windows' twice.
var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode turns UTF-16 and UTF-32 into UTF-8, and every line end into "\n". It
// drops the byte-order marks that start a line, where cat leaves them, and the
// Ctrl-Z with which DOS ends a file. A legacy encoding is left for [FirstInvalid]
// to find.
func Decode(data []byte) string {
	if wide := wideEncoding(data); wide != nil {
		if decoded, err := wide.NewDecoder().Bytes(data); err == nil {
			data = decoded
		}
	}
	text := string(data)
	if strings.Contains(text, "\r") { // Replace would copy it twice regardless
		text = lineEnds.Replace(text)
	}
	return strings.ReplaceAll(strings.Trim(text, "\ufeff\x1a"), "\n\ufeff", "\n")
}

// strayBytes are what is left of UTF-16 that was joined to text in another encoding.
var strayBytes = strings.NewReplacer("\x00", "", "\xff\xfe", "", "\xfe\xff", "", "\ufeff", "")

// DecodeASCII is [Decode] for a format that is all ASCII, such as PEM. It also reads
// parts in several encodings, which differ only by their marks and zero bytes.
func DecodeASCII(data []byte) string {
	if !bytes.HasPrefix(data, []byte("\xff\xfe")) && !bytes.HasPrefix(data, []byte("\xfe\xff")) {
		data = []byte(strayBytes.Replace(string(data)))
	}
	return strayBytes.Replace(Decode(data))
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

// FirstInvalid returns the offset of the first byte that is a zero or no part of
// UTF-8, or -1 if there is none.
func FirstInvalid(text string) int {
	for i, r := range text {
		if r == 0 || r == utf8.RuneError && !strings.HasPrefix(text[i:], string(utf8.RuneError)) {
			return i
		}
	}
	return -1
}
