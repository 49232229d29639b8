package scaffold

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/plait-mesh/plait"
)

// sdkFolder is where a Go plugin keeps its copy of the SDK, as a module of its own.
const sdkFolder = "sdk"

// sdkPackages are those that are promised to the authors of plugins.
var sdkPackages = []string{"plugins", "core/routing", "core/sim", "core/topology", "strategies/strategytest"}

// ownImport matches an import from Plait's module, in a file that gofmt has laid out.
var ownImport = regexp.MustCompile(`(?m)^(?:import |\t)(?:[\w.]+ )?"` + regexp.QuoteMeta(Module) + `/([^"]+)"(?:$| +//)`)

// sdkFiles picks from sources the SDK's packages and all that they import on any
// system, without their tests.
func sdkFiles(sources fs.FS) (map[string][]byte, error) {
	files := map[string][]byte{}
	var err error
	if files["go.mod"], err = fs.ReadFile(sources, "go.mod"); err != nil {
		return nil, err
	}
	packages := slices.Clone(sdkPackages)
	for i := 0; i < len(packages); i++ {
		entries, _ := fs.ReadDir(sources, packages[i])
		before := len(files)
		for _, entry := range entries {
			name := path.Join(packages[i], entry.Name())
			if entry.IsDir() || strings.HasSuffix(name, "_test.go") {
				continue
			}
			if files[name], err = fs.ReadFile(sources, name); err != nil {
				return nil, err
			}
			for _, match := range ownImport.FindAllSubmatch(files[name], -1) {
				if imported := string(match[1]); !slices.Contains(packages, imported) {
					packages = append(packages, imported)
				}
			}
		}
		if len(files) == before {
			return nil, fmt.Errorf("this build of Plait lacks %s, which its SDK imports; add that to sources.go, or use --sdk", packages[i])
		}
	}
	return files, nil
}

// writeSDK creates the SDK's folder in dir, whole or not at all.
func writeSDK(dir string) error {
	files, err := sdkFiles(plait.Sources)
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp(dir, ".sdk-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	for name, content := range files {
		file := filepath.Join(scratch, sdkFolder, name)
		if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(file, content, 0o644); err != nil {
			return err
		}
	}
	return os.Rename(filepath.Join(scratch, sdkFolder), filepath.Join(dir, sdkFolder))
}

// linkSDK points the Go module at the checkout, or else at its own copy of the SDK.
func (p Plugin) linkSDK(files map[string][]byte) (err error) {
	sources, location := fs.FS(plait.Sources), "./"+sdkFolder
	if p.SDK != "" {
		if location, err = filepath.Abs(p.SDK); err != nil {
			return err
		}
		sources = os.DirFS(location)
	}
	text, _ := fs.ReadFile(sources, "go.mod")
	if modfile.ModulePath(text) != Module {
		return fmt.Errorf("%s is no checkout of Plait; --sdk names the folder with the go.mod of %s", location, Module)
	}
	sdk, err := modfile.ParseLax(filepath.Join(location, "go.mod"), text, nil)
	if err != nil {
		return err
	}
	// With the SDK's requirements and sums, the plugin builds from the
	// modules that built Plait, and Go need look nothing up.
	mod := fmt.Appendf(files["go.mod"], "\nrequire %s v0.0.0\n\nrequire (\n", Module)
	for _, r := range sdk.Require {
		mod = fmt.Appendf(mod, "\t%s %s // indirect\n", r.Mod.Path, r.Mod.Version)
	}
	files["go.mod"] = fmt.Appendf(mod, ")\n\nreplace %s => %s\n", Module, modfile.AutoQuote(location))
	if sums, err := fs.ReadFile(sources, "go.sum"); err == nil {
		files["go.sum"] = sums
	}
	return nil
}
