package hcltext

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/hashicorp/hcl/v2"

	"github.com/plait-mesh/plait/internal/textfile"
)

// Decode also drops the marks that cat leaves within a line, after a file
// that has no final line end.
func Decode(data []byte) string { return strings.ReplaceAll(textfile.Decode(data), "\ufeff", "") }

// Misencoded finds the first byte that is not part of UTF-8 text.
func Misencoded(text string) (offset int, err error) {
	switch i := textfile.FirstInvalid(text); {
	case i < 0:
		return 0, nil
	case text[i] == 0:
		return i, errors.New("byte 0x00 is not text: the file is damaged, or mixes UTF-16 with another encoding; save it as UTF-8")
	default:
		return i, fmt.Errorf("byte 0x%02X is not UTF-8: the file is in a legacy encoding such as Windows-1252; save it as UTF-8", text[i])
	}
}

// RangeAt returns the position of one byte.
func RangeAt(file, text string, offset int) hcl.Range {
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

// Explain words a syntax error, given the text of its line on either side.
func Explain(d *hcl.Diagnostic, before, after string) string {
	if advice := lookalike(after); advice != "" {
		return advice
	}
	switch {
	case d.Summary == "Invalid multi-line string":
		return cmp.Or(lookalike(before), `this string is not closed; add a " before the end of the line`)
	case d.Summary == "Invalid escape sequence":
		return `a backslash starts an escape; in a Windows path, write "/" or "\\"`
	case d.Summary == "Invalid number literal" && strings.Count(after, ".") > 1:
		return "an address needs quotes around it"
	}
	return "syntax error: " + strings.ToLower(d.Summary[:1]) + d.Summary[1:] + ". " + d.Detail
}
