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

	"github.com/plait-mesh/plait"
	"github.com/plait-mesh/plait/plugins/python"
	"github.com/plait-mesh/plait/transport/atomicfile"
)

// Module is the path of Plait's Go module, which holds the Go SDK.
const Module = "github.com/plait-mesh/plait"

// protocol is for authors who go on in another language.
const protocol = "plugins/proto/plait_plugin.proto"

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
	// Otherwise the module gets a copy of the SDK that this program was built with.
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

// Write creates the plugin in dir, and returns the names of its files and folders. It
// writes all of them or none, and replaces nothing.
func (p Plugin) Write(dir string) ([]string, error) {
	if err := p.Check(); err != nil {
		return nil, err
	}
	files, err := p.render()
	if err != nil {
		return nil, err
	}
	names := slices.Sorted(maps.Keys(files))
	if p.Language == Go && p.SDK == "" {
		names = slices.Insert(names, 0, sdkFolder+"/")
	}
	for _, name := range names {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return nil, existsError(filepath.Join(dir, name))
		}
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	for i, name := range names {
		if content, isFile := files[name]; isFile {
			err = create(filepath.Join(dir, name), content)
		} else {
			err = writeSDK(dir)
		}
		if err != nil {
			for _, written := range names[:i] {
				_ = os.RemoveAll(filepath.Join(dir, written))
			}
			return nil, err
		}
	}
	return names, nil
}

func (p Plugin) render() (map[string][]byte, error) {
	files := map[string][]byte{}
	blanks := strings.NewReplacer("{{.Name}}", p.Name, "{{.Program}}", p.Program())
	for _, folder := range []string{"templates/common", path.Join("templates", string(p.Language))} {
		entries, err := templates.ReadDir(folder)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			content, err := templates.ReadFile(path.Join(folder, entry.Name()))
			if err != nil {
				return nil, err
			}
			files[strings.TrimSuffix(entry.Name(), ".tmpl")] = []byte(blanks.Replace(string(content)))
		}
	}
	var err error
	if files[path.Base(protocol)], err = plait.Sources.ReadFile(protocol); err != nil {
		return nil, err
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

func create(path string, content []byte) error {
	mode := fs.FileMode(0o644)
	if bytes.HasPrefix(content, []byte("#!")) {
		mode = 0o755
	}
	err := atomicfile.Create(path, content, mode)
	if errors.Is(err, fs.ErrExist) {
		return existsError(path)
	}
	return err
}

func existsError(path string) error {
	return fmt.Errorf("%s exists, so nothing was written; choose another --dir", path)
}
