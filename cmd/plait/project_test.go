package main

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

const (
	modulePath  = "github.com/plait-mesh/plait/"
	projectRoot = "../.."
)

// projectFiles lists the files with an extension, by slashed paths from the root.
func projectFiles(t *testing.T, extension string) (files []string) {
	t.Helper()
	err := fs.WalkDir(os.DirFS(projectRoot), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && slices.Contains([]string{".git", "testdata", "dist", "templates"}, entry.Name()) {
			return fs.SkipDir
		}
		if path.Ext(name) == extension {
			files = append(files, name)
		}
		return err
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("no %s files: %v", extension, err)
	}
	return files
}

func under(name string, folders ...string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return name == folder || strings.HasPrefix(name, folder+"/") })
}

func TestImportsRunOneWayAndEveryPackageHasADoc(t *testing.T) {
	// The first rule whose folder holds a file says what it may import of this module.
	rules := []struct {
		folder  string
		allowed []string
	}{
		{"core/routing", nil},
		{"strategies/strategytest", []string{"core/routing", "core/sim", "core/topology"}},
		{"strategies", []string{"core/routing", "strategies"}},
		{"plugins", []string{"core/routing", "plugins"}},
		{"core", []string{"core", "internal", "transport"}},
		{"transport", []string{"transport", "internal/iprange", "internal/offload", "internal/textfile"}},
		{"internal/textfile", nil},
		{"internal/iprange", nil},
		{"internal/recording", []string{"core/routing"}},
		{"internal", []string{"internal", "transport"}},
		{"cmd", []string{"cmd", "core", "internal", "plugins", "strategies", "transport"}},
	}
	documented := map[string]bool{}
	for _, name := range projectFiles(t, ".go") {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(projectRoot, name), nil, parser.ImportsOnly|parser.ParseComments)
		if err != nil {
			t.Fatal(err)
		}
		documented[path.Dir(name)] = documented[path.Dir(name)] || file.Doc != nil
		var allowed []string
		for _, rule := range slices.Backward(rules) {
			if under(name, rule.folder) {
				allowed = rule.allowed
			}
		}
		for _, spec := range file.Imports {
			imported := strings.Trim(spec.Path.Value, `"`)
			own, isOwn := strings.CutPrefix(imported, modulePath)
			if isOwn && !under(own, allowed...) || under(name, "core/routing") && strings.Contains(imported, ".") {
				t.Errorf("%s imports %s", name, imported)
			}
		}
	}
	for folder, has := range documented {
		if !has {
			t.Errorf("package %s has no doc comment", folder)
		}
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	var visit func(*cobra.Command)
	visit = func(command *cobra.Command) {
		if !strings.Contains(command.Example, command.CommandPath()) {
			t.Errorf("the help of %q has no example of it", command.CommandPath())
		}
		for _, child := range command.Commands() {
			visit(child)
		}
	}
	visit(rootCommand())
}
