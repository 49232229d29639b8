package sim

import (
	"go/ast"
	"go/format"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// valuesIn returns the text of each top-level value in some files, by name.
func valuesIn(t *testing.T, patterns ...string) map[string][]string {
	t.Helper()
	values, files := map[string][]string{}, token.NewFileSet()
	for _, pattern := range patterns {
		names, _ := filepath.Glob(pattern)
		for _, name := range slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
			file, err := parser.ParseFile(files, name, nil, 0)
			if err != nil {
				t.Fatal(err)
			}
			ast.Inspect(file, func(node ast.Node) bool {
				if spec, ok := node.(*ast.ValueSpec); ok {
					for i, value := range spec.Values {
						var text strings.Builder
						_ = format.Node(&text, files, value) // a failure shows as a difference
						values[spec.Names[i].Name] = append(values[spec.Names[i].Name], text.String())
					}
				}
				_, isFunction := node.(*ast.FuncDecl)
				return !isFunction
			})
		}
	}
	return values
}

func TestTheModelHasTheDaemonsConstants(t *testing.T) {
	var patterns []string
	for part := range strings.FieldsSeq("peer peer/liveness member session dataplane dataplane/keys strategy") {
		patterns = append(patterns, "../internal/"+part+"/*.go")
	}
	ours, theirs := valuesIn(t, "daemon.go"), valuesIn(t, patterns...)
	theirs["routeSettled"] = theirs["Settled"]
	for name, value := range ours {
		if !slices.Contains(theirs[name], value[0]) {
			t.Errorf("%s is %s in daemon.go, but %q in the daemon", name, value[0], theirs[name])
		}
	}
	if len(ours) == 0 {
		t.Error("daemon.go has no constants")
	}
}
