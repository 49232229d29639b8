package scaffold

import (
	"go/format"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/mod/modfile"
)

func TestWriteReplacesNothing(t *testing.T) {
	for _, name := range []string{"strategy.go", "sdk"} {
		dir := t.TempDir()
		mine := filepath.Join(dir, name)
		if err := os.WriteFile(mine, []byte("my work"), 0o644); err != nil {
			t.Fatal(err)
		}
		_, err := Plugin{Name: "mine", Language: Go}.Write(dir)
		if err == nil || !strings.Contains(err.Error(), name+" exists, so nothing was written") {
			t.Errorf("error = %v", err)
		}
		content, _ := os.ReadFile(mine)
		if left, _ := os.ReadDir(dir); len(left) != 1 || string(content) != "my work" {
			t.Errorf("the folder has %v, and the file %q", left, content)
		}
	}
}

func TestWriteRefusesBadInput(t *testing.T) {
	for want, plugin := range map[string]Plugin{
		`"a\"b" cannot name a plugin`:     {Name: `a"b`, Language: Go},
		`"" cannot name a plugin`:         {Language: Python},
		`there is no scaffold for "rust"`: {Name: "mine", Language: "rust"},
		"is no checkout of Plait":         {Name: "mine", Language: Go, SDK: t.TempDir()},
	} {
		dir := filepath.Join(t.TempDir(), "new")
		if _, err := plugin.Write(dir); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: error = %v, want %s", plugin, err, want)
		}
		if _, err := os.Stat(dir); err == nil {
			t.Errorf("%+v: the folder was made", plugin)
		}
	}
}

func TestTheGoModuleIsWellFormed(t *testing.T) {
	sdk := filepath.Join(t.TempDir(), `a "checkout"`)
	if err := os.Mkdir(sdk, 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(sdk, "go.mod"), []byte("module "+Module+"\nrequire example.org/needed v1.2.3"), 0o644); err != nil {
		t.Fatal(err)
	}
	files, err := Plugin{Name: "mine", Language: Go, SDK: sdk}.render()
	if err != nil {
		t.Fatal(err)
	}
	mod, err := modfile.Parse("go.mod", files["go.mod"], nil)
	if err != nil || mod.Replace[0].New.Path != sdk {
		t.Fatalf("error %v in:\n%s", err, files["go.mod"])
	}
	if len(mod.Require) != 2 || mod.Require[1].Mod.String() != "example.org/needed@v1.2.3" {
		t.Errorf("want the checkout's requirements in:\n%s", files["go.mod"])
	}
	for name, content := range files {
		if formatted, _ := format.Source(content); filepath.Ext(name) == ".go" && string(formatted) != string(content) {
			t.Errorf("%s is not formatted", name)
		}
	}
}
