package topology

import (
	"bytes"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/plait-mesh/plait/core/internal/base/textfile"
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
	if e := legacyEncoding(data); e != nil {
		if data, err = e.NewDecoder().Bytes(data); err != nil {
			return "", err
		}
	}
	text := textfile.Decode(data)
	if i := strings.IndexFunc(text, func(r rune) bool { return r < ' ' && r != '\n' && r != '\t' && r != '\f' }); i >= 0 {
		return "", errorAt(lineAt(text, i), "this is not text (byte %#02x); unpack an archive, or save a spreadsheet as CSV", text[i])
	}
	if strings.TrimSpace(text) == "" {
		return "", errorAt(1, "the file is empty")
	}
	return text, nil
}

// legacyEncoding returns the one that an XML declaration names, if any.
func legacyEncoding(data []byte) encoding.Encoding {
	head := string(data[:min(len(data), 256)])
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
	if i := textfile.FirstInvalid(text); i >= 0 {
		return errorAt(lineAt(text, i), "byte %#02x is not UTF-8; save the file as UTF-8 or UTF-16", text[i])
	}
	return nil
}

func lineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }
