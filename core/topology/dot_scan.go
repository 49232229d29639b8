package topology

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// dotToken is an id, or else a mark such as "{" or "->". At the end of the file it is neither.
type dotToken struct {
	id, mark string
	isID     bool
	// bare is set for an id outside quotes, which may be a keyword, and html for one within < >.
	bare, html bool
	line       int
}

func (t dotToken) isKeyword(word string) bool { return t.bare && strings.EqualFold(t.id, word) }

// dotScanner looks one token ahead. After a fault it is at the end of the file.
type dotScanner struct {
	cursor
	next dotToken
	err  error
}

var dotUnescaper = strings.NewReplacer(`\"`, `"`, `\\`, `\`, "\\\n", "")

// take returns the next token, and moves on.
func (s *dotScanner) take() dotToken {
	taken := s.next
	s.next = s.scan()
	if len(s.next.id) > maxValue {
		s.fail(tooLong(s.next.line, "value", maxValue))
	}
	if s.err != nil {
		s.next = dotToken{line: s.line}
	}
	return taken
}

// accept takes the next token if it is this mark.
func (s *dotScanner) accept(mark string) bool {
	found := s.next.mark == mark
	if found {
		s.take()
	}
	return found
}

// expect takes the mark, or fails.
func (s *dotScanner) expect(mark string) {
	if !s.accept(mark) {
		s.unexpected(mark)
	}
}

// name takes an id, which may be strings joined by "+", or fails.
func (s *dotScanner) name() dotToken {
	if !s.next.isID {
		s.unexpected("a name")
	}
	t := s.take()
	for !t.bare && s.accept("+") {
		if !s.next.isID {
			s.unexpected("a string")
		}
		if part := s.take(); len(t.id) <= maxName { // which is too long already
			t.id += part.id
		}
	}
	return t
}

func (s *dotScanner) unexpected(want string) {
	if !s.next.isID && s.next.mark == "" {
		s.fail(errorAt(s.next.line, "the DOT ends too soon; is the file cut short?"))
	}
	s.fail(errorAt(s.next.line, "broken DOT: expected %s, found %s", want, quote(s.next.id+s.next.mark)))
}

// fail keeps the first error, and does nothing with nil.
func (s *dotScanner) fail(err error) {
	if s.err == nil && err != nil {
		s.err, s.rest, s.next = err, "", dotToken{line: s.line}
	}
}

func (s *dotScanner) scan() dotToken {
	s.skipRemarks()
	t := dotToken{line: s.line, isID: true}
	switch word := dotWordLength(s.rest); {
	case s.rest == "":
		t.isID = false
	case word > 0:
		t.id, t.bare = s.advance(word), true
		if strings.HasPrefix(s.rest, "-") && dotWordLength(s.rest[1:]) > 0 {
			s.fail(errorAt(s.line, "broken DOT: a name with a hyphen, as after %s, needs quotes", quote(t.id)))
		}
	case s.rest[0] == '"':
		if t.id = s.enclosed(closingQuote(s.rest), "string"); len(t.id) <= maxValue && strings.Contains(t.id, `\`) {
			t.id = dotUnescaper.Replace(t.id)
		}
	case s.rest[0] == '<':
		t.id, t.html = s.enclosed(closingAngle(s.rest), "HTML label"), true
	case strings.HasPrefix(s.rest, "--"), strings.HasPrefix(s.rest, "->"):
		s.advance(2)
		t.mark, t.isID = "--", false
	default:
		t.mark, t.isID = s.advance(1), false
	}
	return t
}

func (s *dotScanner) skipRemarks() {
	for {
		s.skipSpace()
		switch {
		case strings.HasPrefix(s.rest, "#"), strings.HasPrefix(s.rest, "//"):
			s.skipLine()
		case strings.HasPrefix(s.rest, "/*"):
			end := strings.Index(s.rest[2:], "*/")
			if end >= 0 {
				end += 3
			}
			s.enclosed(end, "comment")
		default:
			return
		}
	}
}

// enclosed passes the byte at end, and returns what lies between it and the first.
func (s *dotScanner) enclosed(end int, what string) string {
	if end < 0 {
		s.fail(errorAt(s.line, "the %s that starts on this line is never closed", what))
		s.rest = ""
		return ""
	}
	return s.advance(end + 1)[1:end]
}

// dotWordLength measures a name or a number. Unlike Graphviz it keeps "2nd" whole,
// since tinc writes such names without quotes.
func dotWordLength(text string) int {
	for i, r := range text {
		sign := i == 0 && r == '-' && len(text) > 1 && (text[1] == '.' || startsWithDigit(text[1:]))
		if !sign && r < utf8.RuneSelf && r != '_' && r != '.' && !unicode.IsLetter(r) && !unicode.IsDigit(r) || unicode.IsSpace(r) {
			return i
		}
	}
	return len(text)
}

func closingQuote(text string) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i
		}
	}
	return -1
}

func closingAngle(text string) int {
	depth := 0
	for i := range len(text) {
		switch text[i] {
		case '<':
			depth++
		case '>':
			if depth--; depth == 0 {
				return i
			}
		}
	}
	return -1
}
