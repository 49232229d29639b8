package config

import (
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/plait-mesh/plait/core/internal/base/hcltext"
)

func readDocument(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile("../../" + path)
	check(t, err)
	return hcltext.Decode(data)
}

// referenceKeys returns the line of each key in the reference, examples included, by "block.key".
func referenceKeys(t *testing.T) map[string]string {
	text := regexp.MustCompile(`(?m)^(\s*)// ?`).ReplaceAllString(readDocument(t, "configs/reference.hcl"), "$1")
	_, err := parse(strings.Replace(text, `= "tun"`, `= "userspace"`, 1))
	check(t, err)

	file, _ := hclsyntax.ParseConfig([]byte(text), "", hcl.InitialPos)
	lines, keys := strings.Split(text, "\n"), map[string]string{}
	var walk func(kind string, b *hclsyntax.Body)
	walk = func(kind string, b *hclsyntax.Body) {
		for name, a := range b.Attributes {
			keys[qualified(kind, name)] = lines[a.NameRange.Start.Line-1]
		}
		for _, block := range b.Blocks {
			keys[qualified(kind, block.Type)] = lines[block.TypeRange.Start.Line-1]
			walk(block.Type, block.Body)
		}
	}
	walk("", file.Body.(*hclsyntax.Body))
	return keys
}

func qualified(kind, name string) string { return strings.TrimPrefix(kind+"."+name, ".") }

func TestReferenceAndManualNameEverySetting(t *testing.T) {
	l := newLoader("/n/plait.hcl")
	l.parseFile(l.config.Path, []byte(everything))
	l.decode()
	keys, manual := referenceKeys(t), readDocument(t, "docs/configuration.md")
	for _, b := range l.bodies {
		for _, name := range b.asked {
			key := qualified(b.kind, name)
			if keys[key] == "" {
				t.Errorf("configs/reference.hcl lacks %s", key)
			}
			if !regexp.MustCompile("`" + regexp.QuoteMeta(key) + "[`. ]|`" + name + "[. ]").MatchString(manual) {
				t.Errorf("docs/configuration.md lacks %s", key)
			}
		}
	}
}

func TestReferenceShowsTheDefaults(t *testing.T) {
	equal(t, bare(mustParse(t, readDocument(t, "configs/reference.hcl"))), *Default("/n"))
}

func TestReferenceMarksWhatNeedsARestart(t *testing.T) {
	var marked []string
	for key, line := range referenceKeys(t) {
		if _, comment, _ := strings.Cut(line, "#"); strings.Contains(comment, "restart") {
			marked = append(marked, key)
		}
	}
	before, after := Default("/n"), mustParse(t, everything)
	for field, value := range reflect.ValueOf(*before).Fields() {
		if field.IsExported() && !value.IsZero() && reflect.DeepEqual(value.Interface(), reflect.ValueOf(*after).Field(field.Index[0]).Interface()) {
			t.Fatalf("%s does not change, so this test is blind to it", field.Name)
		}
	}
	equal(t, slices.Sorted(slices.Values(before.NeedsRestart(after))), slices.Sorted(slices.Values(marked)))
	equal(t, after.NeedsRestart(after), nil)
}
