// Package hcltext makes a file's text safe for HCL's parser, and words what that finds.
package hcltext

import (
	"fmt"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
)

// HCL's parser recurses without limit, and a stack overflow cannot be recovered
// from. Parts of it take quadratic time. So a file's tokens are measured first.
const (
	MaxDepth = 64
	// MaxTokens is for all files of a config together. A peer block takes 13.
	MaxTokens = 250_000
	// maxNumber is in characters.
	maxNumber = 64
	// MaxPieces bounds the lines and escapes of one string.
	MaxPieces = 1000

	// A token takes a hundred bytes of memory and may be one byte of text, so
	// the lexer is shown at most this much that it has not seen before.
	LexStep = 512 << 10
)

// Fault is an error with a position.
type Fault struct {
	At      hcl.Range
	Message string
}

func faultf(at hcl.Range, format string, args ...any) *Fault {
	return &Fault{At: at, Message: fmt.Sprintf(format, args...)}
}

// Split checks a file against the limits, takes its tokens out of budget, and
// returns the range of each top-level setting and block, with its line end.
// It stops at an unclosed string, after which every quote reads the wrong way round.
func Split(file, text string, budget *int) ([]hcl.Range, *Fault) {
	for size := LexStep / 16; ; size += LexStep {
		size = min(size, len(text))
		// Unless it finds an end, the lexer searches the whole text again at each "/*".
		tokens, _ := hclsyntax.LexConfig([]byte(text[:size]+"\n*/"), file, hcl.InitialPos)
		var s shape
		for i, token := range tokens {
			if token.Range.Start.Byte >= size {
				tokens = tokens[:i]
				break
			}
			if i >= *budget {
				return nil, faultf(token.Range, "the config has more than %d words, symbols and line ends; make it smaller", MaxTokens)
			}
			if size == len(text) && token.Type == hclsyntax.TokenComment && token.Range.End.Byte > size+len("\n") {
				return nil, faultf(token.Range, `this comment is never closed; add "*/"`)
			}
			// A last line that ends in a comment takes in the line end that was added above.
			token.Range.End.Byte = min(token.Range.End.Byte, size)
			if token.Type == hclsyntax.TokenQuotedNewline {
				*budget -= i
				s.endItem(token.Range.End)
				return s.items, nil
			}
			if f := s.add(token); f != nil {
				return nil, f
			}
		}
		if size == len(text) {
			*budget -= len(tokens)
			s.endItem(hcl.Pos{Byte: size})
			return s.items, nil
		}
	}
}

// shape follows the nesting of one file's tokens.
type shape struct {
	items []hcl.Range
	item  *hcl.Range // the one that has begun

	level         // the innermost
	outer []level // those around it
	last  hclsyntax.TokenType
	// pieces counts the string tokens in a row.
	pieces int
}

// level is the inside of one pair of brackets or quotes.
type level struct {
	closer hclsyntax.TokenType
	// depth is the nesting of what stands at this level.
	depth int
	// chain counts the operators of the current expression: each nests it by one.
	chain int
	// flowing is set where a line end does not end an expression.
	flowing bool
}

var closers = map[hclsyntax.TokenType]hclsyntax.TokenType{
	hclsyntax.TokenOBrace:          hclsyntax.TokenCBrace,
	hclsyntax.TokenOBrack:          hclsyntax.TokenCBrack,
	hclsyntax.TokenOParen:          hclsyntax.TokenCParen,
	hclsyntax.TokenOQuote:          hclsyntax.TokenCQuote,
	hclsyntax.TokenOHeredoc:        hclsyntax.TokenCHeredoc,
	hclsyntax.TokenTemplateInterp:  hclsyntax.TokenTemplateSeqEnd,
	hclsyntax.TokenTemplateControl: hclsyntax.TokenTemplateSeqEnd,
}

func (s *shape) add(token hclsyntax.Token) *Fault {
	if token.Type == hclsyntax.TokenNewline || token.Type == hclsyntax.TokenComment {
		if token.Bytes[len(token.Bytes)-1] == '\n' && !s.flowing {
			s.chain, s.last = 0, hclsyntax.TokenNewline
			if len(s.outer) == 0 {
				s.endItem(token.Range.End)
			}
		}
		return nil
	}
	if s.item == nil {
		start := token.Range
		s.item = &start
	}
	if token.Type != hclsyntax.TokenQuotedLit && token.Type != hclsyntax.TokenStringLit {
		s.pieces = 0
	} else if s.pieces++; s.pieces > MaxPieces {
		return faultf(token.Range, "a string has more than %d lines or escapes; close it, or read it with file()", MaxPieces)
	}
	if token.Type == hclsyntax.TokenNumberLit && len(token.Bytes) > maxNumber {
		return faultf(token.Range, "a number has more than %d characters; if it is text, put it in quotes", maxNumber)
	}
	s.nest(token)
	s.last = token.Type
	if s.depth+s.chain > MaxDepth {
		return faultf(token.Range, "the config is nested deeper than %d, counting brackets and operators; simplify it", MaxDepth)
	}
	return nil
}

func (s *shape) nest(token hclsyntax.Token) {
	if closer, opens := closers[token.Type]; opens {
		s.open(token.Type, closer)
		return
	}
	switch token.Type {
	case s.closer:
		if n := len(s.outer); n > 0 {
			s.level, s.outer = s.outer[n-1], s.outer[:n-1]
		}
	case hclsyntax.TokenComma:
		s.chain = 0
	case hclsyntax.TokenIdent:
		s.keyword(string(token.Bytes))
	case hclsyntax.TokenBang, hclsyntax.TokenMinus, hclsyntax.TokenPlus, hclsyntax.TokenStar, hclsyntax.TokenSlash,
		hclsyntax.TokenPercent, hclsyntax.TokenAnd, hclsyntax.TokenOr, hclsyntax.TokenEqualOp, hclsyntax.TokenNotEqual,
		hclsyntax.TokenLessThan, hclsyntax.TokenLessThanEq, hclsyntax.TokenGreaterThan, hclsyntax.TokenGreaterThanEq,
		hclsyntax.TokenQuestion, hclsyntax.TokenDot:
		s.chain++
	}
}

func (s *shape) open(opener, closer hclsyntax.TokenType) {
	if opener == hclsyntax.TokenOBrack && s.last == hclsyntax.TokenCBrack {
		s.chain++ // an index of an index
	}
	inner := level{closer: closer, depth: s.depth + s.chain, flowing: opener != hclsyntax.TokenOBrace}
	if opener != hclsyntax.TokenOQuote && opener != hclsyntax.TokenOHeredoc {
		inner.depth++
	}
	s.outer, s.level = append(s.outer, s.level), inner
}

func (s *shape) keyword(word string) {
	if s.last != hclsyntax.TokenTemplateControl {
		s.flowing = s.flowing || word == "for" && len(s.outer) > 0
		return
	}
	// Directives nest within their string, with no bracket around them.
	switch text := &s.outer[len(s.outer)-1]; word {
	case "if", "for":
		text.chain++
	case "endif", "endfor":
		text.chain = max(text.chain-1, 0)
	}
}

func (s *shape) endItem(end hcl.Pos) {
	if s.item != nil {
		s.item.End = end
		s.items, s.item = append(s.items, *s.item), nil
	}
}
