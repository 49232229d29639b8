package config

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/hashicorp/hcl/v2"
	"github.com/zclconf/go-cty/cty"
)

// value is what an expression came to. Its as methods take it as people type
// it: "1380" for a number, or 22 for a string. They return what is wrong with
// it, for the caller to put after the setting's name.
type value struct {
	at hcl.Range

	isText bool
	text   string // kept out of cty, which would normalise the Unicode of a path

	list  bool
	items []value

	// other is a number, a bool or null, for a value that is neither of the above.
	other cty.Value
}

// maxExponent keeps a number, in binary, well within a float64.
const maxExponent = 256

func scalar(v cty.Value, at hcl.Range) (value, *fault) {
	switch {
	case !v.IsKnown():
		return value{}, faultf(at, "this is not a value")
	case v.IsNull():
	case v.Type() == cty.String:
		return value{at: at, isText: true, text: v.AsString()}, nil
	case v.Type() == cty.Number:
		if n := v.AsBigFloat(); n.IsInf() || n.MantExp(nil) > maxExponent || n.MantExp(nil) < -maxExponent {
			return value{}, faultf(at, "this number is out of range")
		}
	}
	return value{at: at, other: v}, nil
}

func (v value) null() bool { return !v.isText && !v.list && v.other.IsNull() }

func (v value) is(t cty.Type) bool { return !v.isText && !v.list && !v.null() && v.other.Type() == t }

// String shows the value in a message.
func (v value) String() string {
	switch {
	case v.list:
		return "a list"
	case v.null():
		return "null"
	case v.isText:
		return strconv.Quote(clip(v.text, 70))
	}
	text, _ := v.asExactText()
	return text
}

func (v value) asList() []value {
	if v.list {
		return v.items
	}
	return []value{v}
}

// asExactText keeps white space.
func (v value) asExactText() (string, error) {
	switch {
	case v.isText:
		return v.text, nil
	case v.is(cty.Bool):
		return strconv.FormatBool(v.other.True()), nil
	case v.is(cty.Number):
		n := v.other.AsBigFloat()
		if whole, accuracy := n.Int(nil); accuracy == big.Exact {
			return whole.String(), nil
		}
		f, _ := n.Float64()
		return strconv.FormatFloat(f, 'f', -1, 64), nil
	}
	return "", fmt.Errorf("a string belongs here, not %s", v)
}

func (v value) asText() (string, error) {
	text, err := v.asExactText()
	return strings.TrimSpace(text), err
}

// word is the value in lower case, or empty if it has no text.
func (v value) word() string {
	text, _ := v.asText()
	return strings.ToLower(text)
}

func (v value) asBool() (bool, error) {
	switch v.word() {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("true or false belongs here, not %s", v)
}

func (v value) asInt() (int64, error) {
	n, err := strconv.ParseInt(v.word(), 10, 64)
	if errors.Is(err, strconv.ErrRange) {
		return 0, fmt.Errorf("%s is out of range", v)
	}
	if err != nil {
		return 0, fmt.Errorf("a whole number belongs here, not %s", v)
	}
	return n, nil
}

func (v value) asFloat() (float64, error) {
	f, err := strconv.ParseFloat(v.word(), 64)
	if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
		return 0, fmt.Errorf("a number belongs here, not %s", v)
	}
	return f, nil
}

func (v value) asDuration() (time.Duration, error) {
	d, err := time.ParseDuration(strings.ReplaceAll(v.word(), " ", ""))
	if err == nil {
		return d, nil
	}
	if _, err := v.asFloat(); err == nil {
		return 0, fmt.Errorf("%s has no unit; did you mean %q or %q?", v, v.word()+"s", v.word()+"ms")
	}
	return 0, fmt.Errorf(`a duration such as "500ms", "30s", "5m" or "1h30m" belongs here, not %s`, v)
}

// asOperand converts the value for an operator that takes this type.
func (v value) asOperand(t cty.Type) (cty.Value, error) {
	switch {
	case v.is(t):
		return v.other, nil
	case t == cty.Bool:
		b, err := v.asBool()
		return cty.BoolVal(b), err
	case t == cty.Number:
		f, err := v.asFloat()
		return cty.NumberFloatVal(f), err
	case v.null():
		return v.other, nil
	}
	// Only == and != are left. They go by the text, so that env("N") == 1 can hold.
	text, err := v.asExactText()
	return cty.StringVal(text), err
}

// textual makes a parser of values from a parser of their text.
func textual[T any](parse func(string) (T, error)) func(value) (T, error) {
	return func(v value) (parsed T, err error) {
		text, err := v.asText()
		if err != nil {
			return parsed, err
		}
		return parse(text)
	}
}

func between[T int | uint16](least, most T) func(value) (T, error) {
	return func(v value) (T, error) {
		n, err := v.asInt()
		if err == nil && (n < int64(least) || n > int64(most)) {
			err = fmt.Errorf("%d is out of range; use %d to %d", n, least, most)
		}
		return T(n), err
	}
}

// oneOf takes a choice in any letter case, and returns it as it is given here.
func oneOf[T ~string](choices ...T) func(value) (T, error) {
	return textual(func(text string) (T, error) {
		var names []string
		var folded T
		for _, choice := range choices {
			if string(choice) == text {
				return choice, nil
			}
			if strings.EqualFold(string(choice), text) {
				folded = choice
			}
			names = append(names, string(choice))
		}
		if folded == "" {
			return "", fmt.Errorf("%.70q is not known; %s", text, suggest(text, names))
		}
		return folded, nil
	})
}

func pathIn(dir string) func(value) (string, error) {
	return textual(func(text string) (string, error) { return pathFrom(dir, text) })
}

const maxPath = 4096

func pathFrom(dir, path string) (string, error) {
	switch {
	case path == "":
		return "", errors.New("the path is empty")
	case len(path) > maxPath:
		return "", fmt.Errorf("the path has more than %d bytes", maxPath)
	case strings.ContainsFunc(path, func(r rune) bool { return r < ' ' }):
		return "", fmt.Errorf(`%.70q has a control character; in a Windows path, write "/" or "\\"`, path)
	case path == "~" || strings.HasPrefix(path, "~/"):
		return "", fmt.Errorf(`only a shell expands "~"; did you mean "${env("HOME")}%s"?`, path[1:])
	case filepath.IsAbs(path):
		return filepath.Clean(path), nil
	}
	return filepath.Join(dir, path), nil
}
