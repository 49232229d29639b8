// Package scaffold writes the files of a new plugin.
package scaffold

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"golang.org/x/mod/modfile"

	"github.com/plait-mesh/plait/plugins/python"
	"github.com/plait-mesh/plait/transport/atomicfile"
)

// Module is the path of Plait's Go module, which holds the Go SDK.
const Module = "github.com/plait-mesh/plait"

// Language is what a plugin is written in.
type Language string

// The languages that have a scaffold.
const (
	Go     Language = "go"
	Python Language = "python"
)

//go:embed templates
var templates embed.FS

var validName = regexp.MustCompile(`^[a-z0-9]([a-z0-9_-]{0,30}[a-z0-9])?$`)

// Plugin describes the plugin to write.
type Plugin struct {
	Name     string
	Language Language
	// SDK, unless empty, is a checkout of Plait for the Go module to build against.
	SDK string
}

// Check says what is wrong with the description, without looking at any file.
func (p Plugin) Check() error {
	switch {
	case !validName.MatchString(p.Name):
		return fmt.Errorf(`%q cannot name a plugin; use up to 32 lower-case letters and digits, with "-" or "_" between them`, p.Name)
	case p.Language != Go && p.Language != Python:
		return fmt.Errorf("there is no scaffold for %q; the languages are %s and %s", p.Language, Go, Python)
	}
	return nil
}

// Program is the plugin's command, from its own folder.
func (p Plugin) Program() string {
	if p.Language == Python {
		return "./strategy.py"
	}
	return "./plait-" + p.Name
}

// Write creates the plugin in dir, and returns the names of its files. It
// writes all of them or none, and replaces nothing.
func (p Plugin) Write(dir string) ([]string, error) {
	if err := p.Check(); err != nil {
		return nil, err
	}
	files, err := p.render()
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	names := slices.Sorted(maps.Keys(files))
	for i, name := range names {
		if err := create(filepath.Join(dir, name), files[name]); err != nil {
			for _, written := range names[:i] {
				_ = os.Remove(filepath.Join(dir, written))
			}
			return nil, err
		}
	}
	return names, nil
}

func (p Plugin) render() (map[string][]byte, error) {
	files := map[string][]byte{}
	set, err := template.ParseFS(templates, "templates/common/*", path.Join("templates", string(p.Language), "*"))
	if err != nil {
		return nil, err
	}
	for _, t := range set.Templates() {
		var content bytes.Buffer
		if err := t.Execute(&content, p); err != nil {
			return nil, err
		}
		files[strings.TrimSuffix(t.Name(), ".tmpl")] = content.Bytes()
	}
	if p.Language == Python {
		return files, addPythonSDK(files)
	}
	return files, p.linkSDK(files)
}

func addPythonSDK(files map[string][]byte) error {
	return fs.WalkDir(python.SDK, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name], err = python.SDK.ReadFile(name)
		}
		return err
	})
}

// linkSDK points the Go module at the checkout, if there is one.
func (p Plugin) linkSDK(files map[string][]byte) error {
	if p.SDK == "" {
		return nil
	}
	sdk, err := filepath.Abs(p.SDK)
	if err != nil {
		return err
	}
	path := filepath.Join(sdk, "go.mod")
	text, _ := os.ReadFile(path)
	if modfile.ModulePath(text) != Module {
		return fmt.Errorf("%s is no checkout of Plait; --sdk names the folder with the go.mod of %s", sdk, Module)
	}
	checkout, err := modfile.ParseLax(path, text, nil)
	if err != nil {
		return err
	}
	// With the checkout's requirements and sums, the plugin builds from the
	// modules that built Plait, and Go need look nothing up.
	mod := fmt.Appendf(files["go.mod"], "\nrequire %s v0.0.0\n\nrequire (\n", Module)
	for _, r := range checkout.Require {
		mod = fmt.Appendf(mod, "\t%s %s // indirect\n", r.Mod.Path, r.Mod.Version)
	}
	files["go.mod"] = fmt.Appendf(mod, ")\n\nreplace %s => %s\n", Module, modfile.AutoQuote(sdk))
	if sums, err := os.ReadFile(filepath.Join(sdk, "go.sum")); err == nil {
		files["go.sum"] = sums
	}
	return nil
}

func create(path string, content []byte) error {
	mode := fs.FileMode(0o644)
	if bytes.HasPrefix(content, []byte("#!")) {
		mode = 0o755
	}
	err := atomicfile.Create(path, content, mode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists, so nothing was written; choose another --dir", path)
	}
	return err
}
