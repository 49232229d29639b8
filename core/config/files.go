package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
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
		name := entry.Name()
		// Editors start the names of their locks and backups with these.
		if !strings.EqualFold(filepath.Ext(name), ".hcl") || strings.ContainsAny(name[:1], ".#~") {
			continue
		}
		file := filepath.Join(path, name)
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

// readFile takes the file's size out of budget, or fails with errTooLarge.
func readFile(path string, budget *int) ([]byte, error) {
	// A pipe could keep a reload waiting for ever, and a device may never end.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, errors.New("it is not a regular file")
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, unreadable(err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, int64(*budget)+1))
	if err != nil {
		return nil, unreadable(err)
	}
	if len(data) > *budget {
		*budget = 0
		return nil, errTooLarge
	}
	*budget -= len(data)
	return data, nil
}

// unreadable drops the path, which the problem's position gives.
func unreadable(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot be read: %w", err)
}
