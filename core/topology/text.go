package topology

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"

	"github.com/plait-mesh/plait/internal/textfile"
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
		return characterSet(match[1])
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

// eachLine visits the lines of a format that has a row on each.
func eachLine(text string, visit func(line int, content string) error) error {
	if err := requireUTF8(text); err != nil {
		return err
	}
	line := 0
	for content := range strings.Lines(text) {
		if line++; len(content) > maxRow {
			return tooLong(line, "row", maxRow)
		}
		if err := visit(line, content); err != nil {
			return err
		}
	}
	return nil
}

var errWindow = errors.New("read past the window")

// window feeds a decoder only as much text as its next token may take, so that
// a huge one is refused before it is built.
type window struct {
	text      string
	next, end int
}

func (w *window) allow(offset, length int) { w.end = offset + length }

func (w *window) Read(p []byte) (int, error) {
	switch {
	case w.next == len(w.text):
		return 0, io.EOF
	case w.next >= w.end:
		return 0, errWindow
	}
	n := copy(p, w.text[w.next:min(w.end, len(w.text))])
	w.next += n
	return n, nil
}

// cursor is the text that a scanner has yet to read, and its first line's number.
type cursor struct {
	rest string
	line int
}

func (c *cursor) advance(length int) string {
	passed := c.rest[:length]
	c.rest = c.rest[length:]
	c.line += strings.Count(passed, "\n")
	return passed
}

func (c *cursor) skipSpace() {
	c.advance(len(c.rest) - len(strings.TrimLeftFunc(c.rest, unicode.IsSpace)))
}

func (c *cursor) skipLine() {
	line, _, _ := strings.Cut(c.rest, "\n")
	c.advance(len(line))
}
