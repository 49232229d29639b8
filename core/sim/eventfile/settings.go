package eventfile

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"
)

const mostLoss = 0.9

// block is the settings of one, or of the file. Those that are not asked for are unknown.
type block struct {
	*reader
	kind     string
	at       hcl.Range
	settings map[string]*hclsyntax.Attribute
	asked    []string
}

func (r *reader) open(kind string, at hcl.Range, attributes hclsyntax.Attributes) *block {
	b := &block{reader: r, kind: kind, at: at, settings: map[string]*hclsyntax.Attribute{}}
	for _, name := range slices.Sorted(maps.Keys(attributes)) {
		if b.settings[strings.ToLower(name)] != nil {
			r.refuse(attributes[name].NameRange, "%.64s is set twice", name)
		}
		b.settings[strings.ToLower(name)] = attributes[name]
	}
	return b
}

func (b *block) close() {
	for name, a := range b.settings {
		if !slices.Contains(b.asked, name) {
			b.refuse(a.NameRange, "unknown setting %.64q in %s; the choices are %s", a.Name, b.kind, strings.Join(b.asked, ", "))
		}
	}
}

func (b *block) place(name string) hcl.Range { return b.settings[name].Expr.Range() }

// get reports whether the setting is there, sound or not.
func get[T any](b *block, name string, parse func(string) (T, error)) (value T, given bool) {
	b.asked = append(b.asked, name)
	if a := b.settings[name]; a != nil {
		return parseAs(b, name, a.Expr, parse), true
	}
	return value, false
}

func need[T any](b *block, name, example string, parse func(string) (T, error)) T {
	value, given := get(b, name, parse)
	if !given {
		b.refuse(b.at, "%s needs %s, such as %[2]s = %s", b.kind, name, example)
	}
	return value
}

// getList takes a lone item without brackets.
func getList[T any](b *block, name string, parse func(string) (T, error)) (values []T) {
	b.asked = append(b.asked, name)
	a := b.settings[name]
	if a == nil {
		return nil
	}
	items := []hclsyntax.Expression{a.Expr}
	if list, isList := a.Expr.(*hclsyntax.TupleConsExpr); isList {
		items = list.Exprs
	}
	if len(items) == 0 {
		b.refuse(a.NameRange, "%s is empty; name some, or leave the setting out", name)
	}
	for _, item := range items {
		values = append(values, parseAs(b, name, item, parse))
	}
	return values
}

func parseAs[T any](b *block, name string, e hclsyntax.Expression, parse func(string) (T, error)) (value T) {
	text, err := b.literal(e)
	if err == nil {
		value, err = parse(strings.TrimSpace(text))
	}
	if err != nil {
		b.refuse(e.Range(), "%s: %v", name, err)
	}
	return value
}

// literal returns a value as it was typed. Nothing is evaluated, so nothing can take long,
// and a node's id of 01 stays that.
func (r *reader) literal(expression hclsyntax.Expression) (string, error) {
	at := expression.Range()
	typed := r.text[at.Start.Byte:min(at.End.Byte, len(r.text))]
	switch e := expression.(type) {
	case *hclsyntax.LiteralValueExpr:
		if e.Val.Type() == cty.String {
			return e.Val.AsString(), nil
		}
		return typed, nil
	case *hclsyntax.TemplateExpr:
		if e.IsStringLiteral() {
			return r.literal(e.Parts[0])
		}
	case *hclsyntax.ScopeTraversalExpr:
		return typed, nil
	}
	return "", errors.New("one plain value belongs here, such as a number or text in quotes")
}

func parseDuration(least, most time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
		if err != nil {
			return 0, fmt.Errorf(`a time with its unit, such as "500ms", "30s" or "2m30s", belongs here, not %.64q`, text)
		}
		if d < least || d > most {
			return 0, fmt.Errorf("%v is out of range; use %v to %v", d, least, most)
		}
		return d, nil
	}
}

func parseNumber(least, most float64) func(string) (float64, error) {
	return func(text string) (float64, error) {
		if n, err := strconv.ParseFloat(text, 64); err == nil && n >= least && n <= most {
			return n, nil
		}
		return least, fmt.Errorf("a number from %v to %v belongs here, not %.64q", least, most, text)
	}
}

func parseLoss(text string) (float64, error) {
	number, inPercent := strings.CutSuffix(text, "%")
	share, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if inPercent {
		share /= 100
	}
	if sound := err == nil && share > 0 && share <= mostLoss; !sound {
		return 0, fmt.Errorf(`a share above 0 and up to %v, such as 0.2 or "20%%", belongs here, not %.64q; for all or none, use cut or restore`, mostLoss, text)
	}
	return share, nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("true or false belongs here, not %.64q", text)
}
