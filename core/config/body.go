package config

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
)

// body is the inside of a block, or the top level of all files together. It
// learns its keys as they are asked for, and the rest are then unknown.
type body struct {
	*loader
	// kind is the block's type, and empty for the top level.
	kind string
	// at is the block's header.
	at    hcl.Range
	label string
	// present is false for a block that the config leaves out.
	present bool
	// partial is set if a syntax error may hide some of its content.
	partial bool

	attributes map[string]*hclsyntax.Attribute
	children   []child
	asked      []string
}

// child is a block that has not been asked for yet.
type child struct {
	*hclsyntax.Block
	sound int
}

func (l *loader) newBody(kind string, at hcl.Range) *body {
	b := &body{loader: l, kind: kind, at: at, attributes: map[string]*hclsyntax.Attribute{}}
	l.bodies = append(l.bodies, b)
	return b
}

// add takes in what was parsed before line sound, the first with a syntax error.
func (b *body) add(parsed *hclsyntax.Body, sound int) {
	if parsed == nil {
		return
	}
	for _, a := range inOrder(parsed.Attributes) {
		if a.SrcRange.End.Line >= sound || a.NameRange.Start.Line >= sound {
			continue
		}
		name := strings.ToLower(a.Name)
		if first := b.attributes[name]; first != nil {
			b.addf(a.NameRange, "%s is set twice; the first is at %s", name, place(first.NameRange))
		} else {
			b.attributes[name] = a
		}
	}
	for _, block := range parsed.Blocks {
		if block.TypeRange.Start.Line < sound {
			b.children = append(b.children, child{block, sound})
		}
	}
}

func inOrder(attributes hclsyntax.Attributes) []*hclsyntax.Attribute {
	return slices.SortedFunc(maps.Values(attributes), func(a, b *hclsyntax.Attribute) int {
		return cmp.Or(cmp.Compare(a.NameRange.Filename, b.NameRange.Filename), cmp.Compare(a.NameRange.Start.Byte, b.NameRange.Start.Byte))
	})
}

func (b *body) ask(name string) {
	b.asked = append(b.asked, name)
	if _, known := b.homes[name]; !known {
		b.homes[name] = b.kind
	}
}

// takeChildren removes and returns the blocks of one kind.
func (b *body) takeChildren(kind string) []child {
	var taken []child
	b.children = slices.DeleteFunc(b.children, func(c child) bool {
		match := strings.EqualFold(c.Type, kind)
		if match {
			taken = append(taken, c)
		}
		return match
	})
	return taken
}

// get evaluates a setting. It returns false if that is unset, null or at fault.
func (b *body) get(name string) (value, bool) {
	b.ask(name)
	for _, c := range b.takeChildren(name) {
		b.addf(c.TypeRange, "%s is a setting, not a block; write %s = ...", name, name)
	}
	a := b.attributes[name]
	if a == nil {
		return value{}, false
	}
	return b.evaluateSetting(name, a)
}

func (b *body) evaluateSetting(name string, a *hclsyntax.Attribute) (value, bool) {
	v, f := b.evaluate(a.Expr)
	if f != nil {
		b.addf(f.at, "%s: %s", name, f.message)
		return value{}, false
	}
	return v, !v.null()
}

// takeAll evaluates every setting, for a block whose keys are not known yet.
func (b *body) takeAll(take func(name string, at hcl.Range, v value)) {
	for _, a := range inOrder(b.attributes) {
		name := strings.ToLower(a.Name)
		if v, ok := b.evaluateSetting(name, a); ok {
			take(name, a.NameRange, v)
		}
	}
	b.attributes = nil
}

// where returns the position of a setting, or of its block if it is unset.
func (b *body) where(name string) hcl.Range {
	if a := b.attributes[name]; a != nil {
		return a.Expr.Range()
	}
	return b.at
}

// blocks returns up to limit blocks of a kind that takes no label.
func (b *body) blocks(kind string, limit int) []*body {
	bodies, headers := b.open(kind, limit)
	for _, header := range headers {
		if len(header.Labels) > 0 {
			b.addf(header.LabelRanges[0], "%s takes no name; write %s { ... }", kind, kind)
		}
	}
	return bodies
}

// block returns the one block of a kind, or an empty one in its place.
func (b *body) block(kind string) *body {
	bodies := b.blocks(kind, math.MaxInt)
	if len(bodies) == 0 {
		return b.newBody(kind, b.at)
	}
	for _, extra := range bodies[1:] {
		b.addf(extra.at, "there are two %s blocks; merge this one into the first, at %s", kind, place(bodies[0].at))
		extra.attributes, extra.children = nil, nil
	}
	return bodies[0]
}

// named returns up to limit blocks of a kind that takes one label. Where that
// label is at fault or a repeat, it is reported and left empty.
func (b *body) named(kind string, limit int, parse func(string) (string, error)) []*body {
	bodies, headers := b.open(kind, limit)
	seen := map[string]hcl.Range{}
	for i, header := range headers {
		if len(header.Labels) != 1 {
			b.addf(header.DefRange(), `%s takes one name; write %s "NAME" { ... }`, kind, kind)
			continue
		}
		at := header.LabelRanges[0]
		label, err := parse(header.Labels[0])
		if err != nil {
			b.addf(at, "%v", err)
		} else if first, repeated := seen[label]; repeated {
			b.addf(at, "%s %q is defined twice; the first is at %s", kind, label, place(first))
		} else {
			bodies[i].label, bodies[i].at, seen[label] = label, at, at
		}
	}
	return bodies
}

func (b *body) open(kind string, limit int) (bodies []*body, headers []*hclsyntax.Block) {
	b.ask(kind)
	if a := b.attributes[kind]; a != nil {
		b.addf(a.NameRange, `%s is a block, not a setting; write it with braces and no "="`, kind)
	}
	for i, c := range b.takeChildren(kind) {
		if i == limit {
			b.addf(c.TypeRange, "there are more than %d %s blocks, which is the limit", limit, kind)
			break
		}
		inner := b.newBody(kind, c.TypeRange)
		inner.present, inner.partial = true, c.sound != math.MaxInt
		inner.add(c.Body, c.sound)
		bodies, headers = append(bodies, inner), append(headers, c.Block)
	}
	return bodies, headers
}

// require reports a setting that has no default and is not set. It is called
// after the block's settings were asked for.
func (b *body) require(name, example string) {
	if a := b.attributes[name]; a != nil {
		if v, f := b.evaluate(a.Expr); f != nil || !v.null() {
			return
		}
	}
	for key := range b.attributes {
		if !slices.Contains(b.asked, key) && nearest(key, b.asked) == name {
			return // the misspelling is the error
		}
	}
	if !b.partial {
		b.addf(b.at, "%s needs %s, such as %s = %s", b.kind, name, name, example)
	}
}

// hasUnknown reports whether anything in the body has not been asked for.
func (b *body) hasUnknown() bool {
	return len(b.children) > 0 || slices.ContainsFunc(slices.Collect(maps.Keys(b.attributes)), func(name string) bool { return !slices.Contains(b.asked, name) })
}

// reportUnknown ends the reading of a body.
func (b *body) reportUnknown() {
	for _, a := range inOrder(b.attributes) {
		if !slices.Contains(b.asked, strings.ToLower(a.Name)) {
			b.unknown("setting", a.Name, a.NameRange)
		}
	}
	for _, c := range b.children {
		b.unknown("block", c.Type, c.TypeRange)
	}
	b.attributes, b.children = nil, nil
}

func (b *body) unknown(what, name string, at hcl.Range) {
	var advice, block string
	home, misplaced := b.homes[strings.ToLower(name)]
	switch {
	case b.full():
	case b.kind == "strategy":
		advice = "a strategy has only settings"
	case b.isPolicy && b.kind == "" && !misplaced && nearest(name, b.asked) == "":
		advice = "a policy takes only " + strings.Join(b.asked, ", ") + "; the rest belongs in each node's config"
	case !misplaced || nearest(name, b.asked) != "":
		advice = suggest(name, b.asked)
	case home == "":
		advice = "it belongs at the top level"
	default:
		advice = "it belongs in the " + home + " block"
	}
	if b.kind != "" {
		block = " in " + b.kind
	}
	b.addf(at, "unknown %s %.64q%s; %s", what, name, block, advice)
}

// set stores a setting in to, and returns true, if it is set and parses.
func set[T any](b *body, name string, to *T, parse func(value) (T, error)) bool {
	v, ok := b.get(name)
	if !ok {
		return false
	}
	parsed, err := parse(v)
	if err != nil {
		b.addf(v.at, "%s: %v", name, err)
		return false
	}
	*to = parsed
	return true
}

// setList is like set, for up to limit items. A lone item needs no brackets.
func setList[T any](b *body, name string, to *[]T, limit int, parse func(value) (T, error)) bool {
	v, ok := b.get(name)
	if !ok {
		return false
	}
	items := v.asList()
	if len(items) > limit {
		b.addf(v.at, "%s has %d items, and the limit is %d", name, len(items), limit)
		return false
	}
	*to = nil
	for _, item := range items {
		parsed, err := parse(item)
		if err != nil {
			b.addf(item.at, "%s: %v", name, err)
			ok = false
			continue
		}
		*to = append(*to, parsed)
	}
	return ok
}
