package scaffold

import (
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/plait-mesh/plait"
)

func TestTheBinaryCarriesTheWholeSDK(t *testing.T) {
	carried, err := sdkFiles(plait.Sources)
	if err != nil {
		t.Fatal(err)
	}
	checkout, err := sdkFiles(os.DirFS("../../../.."))
	if err != nil {
		t.Fatal(err)
	}
	folders := map[string]bool{}
	for name := range checkout {
		folders[path.Join(Module, path.Dir(name))] = true
		if strings.HasSuffix(name, ".go") && carried[name] == nil {
			t.Errorf("sources.go does not embed %s", name)
		}
	}
	for name, content := range carried {
		if !strings.HasSuffix(name, ".go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, content, parser.ImportsOnly)
		if err != nil || strings.HasSuffix(name, "_test.go") {
			t.Fatalf("%s does not belong in the SDK (%v)", name, err)
		}
		for _, spec := range file.Imports {
			if imported := strings.Trim(spec.Path.Value, `"`); strings.HasPrefix(imported, Module) && !folders[imported] {
				t.Errorf("%s imports %s, which the SDK lacks", name, imported)
			}
		}
	}
}

func TestTheSourcesAddLittleToTheBinary(t *testing.T) {
	size := 0
	err := fs.WalkDir(plait.Sources, ".", func(name string, _ fs.DirEntry, err error) error {
		content, _ := plait.Sources.ReadFile(name)
		size += len(content)
		return err
	})
	if err != nil || size > 2<<20 {
		t.Errorf("sources.go embeds %d bytes (%v); keep it under 2 MiB", size, err)
	}
	t.Log(size, "bytes")
}

func TestTheSDKFollowsItsImports(t *testing.T) {
	sources := fstest.MapFS{"go.mod": {}, "far/far.go": {}, "far/far_test.go": {}, "unused/unused.go": {}}
	for _, name := range sdkPackages {
		sources[name+"/a.go"] = &fstest.MapFile{Data: []byte("import (\n\tother \"" + Module + "/near\" // why\n)\n")}
	}
	if _, err := sdkFiles(sources); err == nil || !strings.Contains(err.Error(), "lacks near") {
		t.Errorf("with a package missing, error = %v", err)
	}
	sources["near/near.go"] = &fstest.MapFile{Data: []byte("import \"" + Module + "/far\"\n")}
	files, err := sdkFiles(sources)
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(files)), func(name string) bool { return path.Base(name) == "a.go" })
	if want := []string{"far/far.go", "go.mod", "near/near.go"}; err != nil || !slices.Equal(names, want) {
		t.Errorf("got %v and %v, want %v", names, err, want)
	}
}

func TestEveryPluginGetsTheProtocolAndTheSDKIfItNeedsIt(t *testing.T) {
	for plugin, wantSDK := range map[Plugin]bool{
		{Name: "mine", Language: Go}:                     true,
		{Name: "mine", Language: Go, SDK: "../../../.."}: false,
		{Name: "mine", Language: Python}:                 false,
	} {
		dir := t.TempDir()
		names, err := plugin.Write(dir)
		if left, _ := os.ReadDir(dir); err != nil || len(left) != len(names) {
			t.Fatalf("%+v: wrote %v, and the folder has %v (%v)", plugin, names, left, err)
		}
		if protocol, _ := os.ReadFile(filepath.Join(dir, "plait_plugin.proto")); !strings.Contains(string(protocol), "\nservice ") {
			t.Errorf("%+v has no protocol", plugin)
		}
		if _, err := os.Stat(filepath.Join(dir, "sdk", "plugins", "plugins.go")); (err == nil) != wantSDK {
			t.Errorf("%+v: looking for the SDK gives %v", plugin, err)
		}
	}
}
