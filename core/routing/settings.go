package routing

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Setting declares one key of a strategy's config block, so that the node can
// check it and point at the line.
type Setting struct {
	// Name is lower-case letters, digits and "_".
	Name string
	// Help is one line for the operator.
	Help string
	// Default also gives the setting its type.
	Default Value
	// Min and Max bound an Int, a Float or a Duration. Either may be nil.
	Min, Max Value
	// Choices, if any, are the only values of a Text.
	Choices []string
}

// Value is a [Bool], [Int], [Float], [Duration], [Text] or [List]. String
// spells it as in a config file.
type Value interface {
	fmt.Stringer
	kind() string
}

// The types that a setting can have.
type (
	// Bool is true or false.
	Bool bool
	// Int is a whole number.
	Int int64
	// Float is a finite number.
	Float float64
	// Duration is written like "500ms".
	Duration time.Duration
	// Text is a string.
	Text string
	// List is a list of strings.
	List []string
)

func (v Bool) String() string     { return strconv.FormatBool(bool(v)) }
func (v Int) String() string      { return strconv.FormatInt(int64(v), 10) }
func (v Float) String() string    { return strconv.FormatFloat(float64(v), 'g', -1, 64) }
func (v Duration) String() string { return strconv.Quote(time.Duration(v).String()) }
func (v Text) String() string     { return strconv.Quote(string(v)) }

func (v List) String() string {
	quoted := make([]string, len(v))
	for i, item := range v {
		quoted[i] = strconv.Quote(item)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

func (Bool) kind() string     { return "true or false" }
func (Int) kind() string      { return "a whole number" }
func (Float) kind() string    { return "a number" }
func (Duration) kind() string { return "a duration" }
func (Text) kind() string     { return "a string" }
func (List) kind() string     { return "a list of strings" }

// Check says why the setting cannot have this value, if it cannot.
func (s Setting) Check(value Value) error {
	if s.Default == nil {
		return fmt.Errorf("%s is declared without a default", s.Name)
	}
	if value == nil || value.kind() != s.Default.kind() {
		return fmt.Errorf("%s must be %s", s.Name, s.Default.kind())
	}
	if f, ok := value.(Float); ok && (math.IsNaN(float64(f)) || math.IsInf(float64(f), 0)) {
		return fmt.Errorf("%s must be a finite number", s.Name)
	}
	if compare(value, s.Min) < 0 {
		return fmt.Errorf("%s must be at least %s, not %s", s.Name, s.Min, value)
	}
	if compare(value, s.Max) > 0 {
		return fmt.Errorf("%s must be at most %s, not %s", s.Name, s.Max, value)
	}
	if text, ok := value.(Text); ok && len(s.Choices) > 0 && !slices.Contains(s.Choices, string(text)) {
		return fmt.Errorf("%s must be one of %s, not %s", s.Name, List(s.Choices), value)
	}
	return nil
}

// compare orders a value against a bound. A bound of another type binds nothing.
func compare(value, bound Value) int {
	switch v := value.(type) {
	case Int:
		return compareAs(v, bound)
	case Float:
		return compareAs(v, bound)
	case Duration:
		return compareAs(v, bound)
	}
	return 0
}

func compareAs[T Int | Float | Duration](value T, bound Value) int {
	if b, ok := bound.(T); ok {
		return cmp.Compare(value, b)
	}
	return 0
}

// Settings maps setting names to values. Its getters panic on a name that was
// not declared with their type, since that is a mistake in the strategy.
type Settings map[string]Value

// Defaults returns the settings of an empty config block.
func (d Definition) Defaults() Settings {
	settings := make(Settings, len(d.Settings))
	for _, s := range d.Settings {
		settings[s.Name] = s.Default
	}
	return settings
}

// Bool returns a setting declared as a [Bool].
func (s Settings) Bool(name string) bool { return bool(get[Bool](s, name)) }

// Int returns a setting declared as an [Int], or the nearest value that an int can hold.
func (s Settings) Int(name string) int {
	return int(min(max(get[Int](s, name), math.MinInt), math.MaxInt))
}

// Float returns a setting declared as a [Float].
func (s Settings) Float(name string) float64 { return float64(get[Float](s, name)) }

// Duration returns a setting declared as a [Duration].
func (s Settings) Duration(name string) time.Duration { return time.Duration(get[Duration](s, name)) }

// Text returns a setting declared as a [Text].
func (s Settings) Text(name string) string { return string(get[Text](s, name)) }

// List returns a setting declared as a [List].
func (s Settings) List(name string) []string { return get[List](s, name) }

func get[T Value](s Settings, name string) T {
	value, ok := s[name].(T)
	if !ok {
		panic(fmt.Sprintf("setting %q is not declared as %s", name, value.kind()))
	}
	return value
}
