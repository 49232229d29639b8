package recording

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// describe spells an event or an action whole, in one printable line, and leaves out the
// fields that are zero or empty. Two have the same effect if they have the same text.
func describe[T any](value T) string {
	v := reflect.ValueOf(value)
	if v.Kind() != reflect.Struct {
		return fmt.Sprintf("%T", value)
	}
	return v.Type().Name() + spell(v)
}

func spell(v reflect.Value) string {
	var parts []string
	switch value := v.Interface().(type) {
	case time.Duration:
		return value.String()
	case []byte:
		return fmt.Sprintf("%+q", value)
	}
	switch v.Kind() {
	case reflect.String:
		return strconv.Quote(string([]rune(v.String()))) // as JSON mends what is not UTF-8
	case reflect.Struct:
		for field, value := range v.Fields() {
			if !value.IsZero() && (value.Kind() != reflect.Slice || value.Len() > 0) {
				parts = append(parts, field.Name+": "+spell(value))
			}
		}
		return "{" + strings.Join(parts, ", ") + "}"
	case reflect.Map:
		for name, value := range v.Seq2() {
			parts = append(parts, spell(name)+": "+spell(value))
		}
		slices.Sort(parts)
		return "{" + strings.Join(parts, ", ") + "}"
	case reflect.Slice, reflect.Array:
		for _, item := range v.Seq2() {
			parts = append(parts, spell(item))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	}
	return fmt.Sprint(v.Interface())
}

const width = 160 // characters of a description that are shown

// excerpt shortens a text to its beginning, and what is near the character at focus.
func excerpt(text string, focus int) string {
	runes := []rune(text)
	if focus > width*3/4 {
		runes = slices.Concat(runes[:width/4], []rune("…"), runes[min(focus, len(runes))-width/4:])
	}
	if len(runes) > width {
		runes = append(runes[:width], '…')
	}
	return string(runes)
}

// shared counts the items that two lists begin with.
func shared[T comparable](a, b []T) (count int) {
	for count < min(len(a), len(b)) && a[count] == b[count] {
		count++
	}
	return count
}
