package config

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/plait-mesh/plait/core/internal/base/hcltext"
)

// Load reads a config file, or the *.hcl files of a folder as if they were one.
// It opens no credential file and starts no plugin. Strategies and their
// settings are left for [Config.Resolve].
//
// The error is an [*Errors]. With it comes as much of the Config as could be
// read: not one to run, but one to resolve, for the rest of the problems.
func Load(path string) (*Config, error) {
	l := newLoader(path)
	l.readAll()
	return l.finish()
}

// loader is the state of one [Load].
type loader struct {
	report
	config *Config
	dir    string
	root   *body
	// bodies has every one that was read, to be searched for unknown keys at the end.
	bodies []*body
	// homes gives, for a key, the first kind of block that has it.
	homes map[string]string
	// broken is set once some of the text could not be parsed.
	broken bool
	// isPolicy keeps the text from reading files and the environment.
	isPolicy bool

	included map[string]string // what file() has read, by path
	// What is left of the limits.
	tokens, includedBytes, builtBytes int
}

func newLoader(path string) *loader {
	path = absolute(path)
	l := &loader{
		report:   report{texts: map[string]string{}},
		dir:      folderOf(path),
		homes:    map[string]string{},
		included: map[string]string{},
		tokens:   hcltext.MaxTokens, includedBytes: maxBytes, builtBytes: maxBuilt,
	}
	l.config = Default(l.dir)
	l.config.Path = path
	l.config.origin = &origin{texts: l.texts, strategies: map[string]strategyBlock{}, plugins: map[string]hcl.Range{}}
	l.root = l.newBody("", hcl.Range{Filename: path})
	return l
}

func (l *loader) readAll() {
	files, err := listFiles(l.config.Path)
	if err != nil {
		l.refuse(faultf(l.root.at, "%v", err))
	}
	l.config.Files = files
	budget := maxBytes
	for _, file := range files {
		data, err := readFile(file, &budget)
		switch {
		case errors.Is(err, errTooLarge):
			l.refuse(faultf(hcl.Range{Filename: file}, "the config is too large: the limit is %d MiB for all its files together", maxBytes>>20))
			return
		case err != nil:
			l.refuse(faultf(hcl.Range{Filename: file}, "%v", err))
		default:
			l.parseFile(file, data)
		}
	}
}

func (l *loader) finish() (*Config, error) {
	l.decode()
	return l.config, l.reportAllUnknown()
}

func (l *loader) reportAllUnknown() error {
	for _, b := range l.bodies {
		b.reportUnknown()
	}
	return l.found.err()
}

// refuse gives up on a whole file.
func (l *loader) refuse(f *fault) {
	l.addf(f.at, "%s", f.message)
	l.broken, l.config.origin.pluginsUnknown = true, true
}

func (l *loader) parseFile(file string, data []byte) {
	text := hcltext.Decode(data)
	l.texts[file] = text
	if offset, err := hcltext.Misencoded(text); err != nil {
		l.refuse(faultf(hcltext.RangeAt(file, text, offset), "%v", err))
		return
	}
	items, f := hcltext.Split(file, text, &l.tokens)
	if f != nil {
		l.refuse(&fault{f.At, f.Message})
		return
	}
	// HCL reports little after a first syntax error, so it gets one item at a time.
	for i, item := range items {
		source := text[item.Start.Byte:item.End.Byte]
		parsed, diagnostics := hclsyntax.ParseConfig([]byte(source+"\n"), file, item.Start)
		sound := l.reportSyntax(item, diagnostics)
		if sound != math.MaxInt {
			if i == len(items)-1 {
				source = text[item.Start.Byte:] // with all that an unclosed string hides
			}
			l.broken = true
			l.config.origin.pluginsUnknown = l.config.origin.pluginsUnknown || strings.Contains(strings.ToLower(source), "plugin")
		}
		l.root.add(parsed.Body.(*hclsyntax.Body), sound)
	}
}

// reportSyntax reports one error a line, and returns the first such line.
func (l *loader) reportSyntax(item hcl.Range, diagnostics hcl.Diagnostics) (first int) {
	if len(diagnostics) == 0 {
		return math.MaxInt
	}
	// An error that runs past the item would point at the line of the next.
	inside := slices.DeleteFunc(slices.Clone(diagnostics), func(d *hcl.Diagnostic) bool {
		return d.Subject == nil || d.Subject.Start.Byte > item.End.Byte || d.Subject.Start.Line == item.End.Line
	})
	if len(inside) == 0 {
		diagnostics[0].Subject, inside = &item, diagnostics[:1]
	}
	// The sort keeps the lexer's errors, which name the cause, ahead of the parser's.
	byLine := func(a, b *hcl.Diagnostic) int { return cmp.Compare(a.Subject.Start.Line, b.Subject.Start.Line) }
	slices.SortStableFunc(inside, byLine)
	for _, d := range slices.CompactFunc(inside, func(a, b *hcl.Diagnostic) bool { return byLine(a, b) == 0 }) {
		before, after := around(l.texts[item.Filename], d.Subject.Start.Byte)
		l.addf(*d.Subject, "%s", hcltext.Explain(d, before, after))
	}
	return inside[0].Subject.Start.Line
}
