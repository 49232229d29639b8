package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/internal/textfile"
)

const (
	// maxBytes bounds the config files together, and again all that file() reads.
	maxBytes = 4 << 20
	maxFiles = 4096
)

var errTooLarge = errors.New("too large")

// folderOf returns where a config's relative paths start. Symlinks are left as
// they are, since Kubernetes points them at a new folder for each update.
func folderOf(path string) string {
	info, err := os.Stat(path)
	if err == nil && info.IsDir() || err != nil && filepath.Ext(path) == "" {
		return path
	}
	return filepath.Dir(path)
}

// listFiles returns the files of a config, in order of name.
func listFiles(path string) ([]string, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errors.New(`no such config file or folder; name one with -c, or make one with "plait ca issue"`)
	}
	if err != nil {
		return nil, unreadable(err)
	}
	if !info.IsDir() {
		return []string{path}, nil
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return nil, unreadable(err)
	}
	var files []string
	for _, entry := range entries {
		if !endsIn(entry.Name(), ".hcl") {
			continue
		}
		file := filepath.Join(path, entry.Name())
		if info, err := os.Stat(file); err != nil || !info.IsDir() {
			files = append(files, file)
		}
	}
	if len(files) == 0 {
		return nil, errors.New("the folder has no *.hcl file; an empty plait.hcl gives the defaults")
	}
	if len(files) > maxFiles {
		return nil, fmt.Errorf("the folder has %d *.hcl files, and the limit is %d", len(files), maxFiles)
	}
	return files, nil
}

// endsIn ignores letter case, and the names that editors give their locks and backups.
func endsIn(name, suffix string) bool {
	return strings.HasSuffix(strings.ToLower(name), suffix) && !strings.ContainsAny(name[:1], ".#~")
}

// Sources returns the files that [Load] would parse now, by their absolute paths.
func Sources(path string) []string {
	files, _ := listFiles(absolute(path))
	return files
}

// Ignored warns of the files in the config's folder that look like part of it,
// and that no load of it reads. It looks at the folder as it is now.
func (c *Config) Ignored() (warnings []string) {
	if c.Path == "" {
		return nil
	}
	dir := folderOf(c.Path)
	entries, _ := os.ReadDir(dir)
	var beside, astray []string
	for _, entry := range entries {
		switch name, path := entry.Name(), filepath.Join(dir, entry.Name()); {
		case endsIn(name, ".hcl") && dir != c.Path && !entry.IsDir():
			beside = append(beside, path)
		case endsIn(name, ".hcl.txt"), endsIn(name, ".hcl.json"):
			astray = append(astray, path)
		case endsIn(name, ".d") && entry.IsDir():
			astray = append(astray, Sources(path)...)
		}
	}
	if names := c.unread(dir, beside); names != "" {
		warnings = append(warnings, fmt.Sprintf("only %s is the config, which leaves out %s; to use every *.hcl file there, start the node with -c %s", c.Path, names, dir))
	}
	if names := c.unread(dir, astray); names != "" {
		warnings = append(warnings, fmt.Sprintf("the config leaves out %s; only a file named *.hcl, in %s itself, can be part of it", names, dir))
	}
	return warnings
}

// unread names the first few of these files that the config was not read from.
func (c *Config) unread(dir string, files []string) string {
	const most = 5
	var names []string
	for _, file := range files {
		if slices.Contains(c.Files, file) || sameFile(file, c.Path) {
			continue
		}
		if len(names) == most {
			return strings.Join(names, ", ") + " and more"
		}
		name, _ := filepath.Rel(dir, file)
		names = append(names, name)
	}
	return strings.Join(names, ", ")
}

func sameFile(a, b string) bool {
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return os.SameFile(first, second)
}

// readFile takes the file's size out of budget, or fails with errTooLarge.
func readFile(path string, budget *int) ([]byte, error) {
	data, err := textfile.Read(path, *budget)
	if _, large := errors.AsType[textfile.TooLargeError](err); large {
		*budget = 0
		return nil, errTooLarge
	}
	if errors.Is(err, textfile.ErrNotRegular) {
		return nil, textfile.ErrNotRegular
	}
	if err != nil {
		return nil, unreadable(err)
	}
	*budget -= len(data)
	return data, nil
}

// unreadable drops the path, which the problem's position gives.
func unreadable(err error) error {
	return fmt.Errorf("cannot be read: %w", textfile.Cause(err))
}
