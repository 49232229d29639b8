package topology

import (
	"bytes"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var declaredEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)`)

// readText returns a file's text with "\n" for line ends. It is UTF-8 if the
// file marks its encoding; what other bytes mean is up to the format.
func readText(r io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxBytes+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxBytes {
		return "", errorAt(1+bytes.Count(data, []byte("\n")), "the file is larger than the limit of %d MiB", maxBytes>>20)
	}
	if e := encodingOf(data); e != nil {
		if data, err = e.NewDecoder().Bytes(data); err != nil {
			return "", err
		}
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
	// Joining files leaves byte-order marks in the middle, and DOS left Ctrl-Z at the end.
	text = strings.ReplaceAll(strings.Trim(text, "\ufeff\x1a"), "\n\ufeff", "\n")
	if i := strings.IndexFunc(text, func(r rune) bool { return r < ' ' && r != '\n' && r != '\t' && r != '\f' }); i >= 0 {
		return "", errorAt(lineAt(text, i), "this is not text (byte %#02x); unpack an archive, or save a spreadsheet as CSV", text[i])
	}
	if strings.TrimSpace(text) == "" {
		return "", errorAt(1, "the file is empty")
	}
	return text, nil
}

// encodingOf returns nil for UTF-8, and where nothing tells.
func encodingOf(data []byte) encoding.Encoding {
	head := string(data[:min(len(data), 256)])
	switch {
	case strings.HasPrefix(head, "\xff\xfe\x00\x00"), strings.HasPrefix(head, "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case strings.HasPrefix(head, "\xff\xfe"), len(head) > 1 && head[0] != 0 && head[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case strings.HasPrefix(head, "\xfe\xff"), len(head) > 1 && head[0] == 0 && head[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	// An editor that saves as UTF-8 leaves the old declaration standing.
	if match := declaredEncoding.FindStringSubmatch(head); match != nil && !utf8.Valid(data) && !strings.HasPrefix(strings.ToLower(match[1]), "utf") {
		if e, err := htmlindex.Get(match[1]); err == nil {
			return e
		}
	}
	return nil
}

// requireUTF8 refuses to guess a code page.
func requireUTF8(text string) error {
	for i, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], "\ufffd") {
			return errorAt(lineAt(text, i), "byte %#02x is not UTF-8; save the file as UTF-8 or UTF-16", text[i])
		}
	}
	return nil
}

func lineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }
