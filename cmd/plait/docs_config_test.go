package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/strategies"
)

// fencedBlocks returns the code blocks of one language in a Markdown text.
func fencedBlocks(markdown, language string) []string {
	var blocks []string
	for _, match := range regexp.MustCompile("(?ms)^ *```"+language+"\r?\n(.*?)^ *```").FindAllStringSubmatch(markdown, -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

func TestEveryConfigExampleIsValid(t *testing.T) {
	// A folder named after this test could be too long for an admin socket.
	dir, err := os.MkdirTemp("", "docs")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(dir)
	checked := map[string]int{}
	repository := os.DirFS("../..")
	err = fs.WalkDir(repository, ".", func(path string, _ fs.DirEntry, err error) error {
		kind := filepath.Ext(path)
		isPage := path == "README.md" || kind == ".md" && strings.HasPrefix(path, "docs/")
		if isConfig := kind == ".hcl" && strings.HasPrefix(path, "configs/"); err != nil || !isPage && !isConfig {
			return err
		}
		data, err := fs.ReadFile(repository, path)
		examples := []string{string(data)}
		if isPage {
			examples = fencedBlocks(string(data), "hcl")
		}
		for i, example := range examples {
			if err := os.WriteFile(filepath.Join(dir, "example.hcl"), []byte(example), 0o600); err != nil {
				return err
			}
			c, loadErr := config.Load(dir)
			_, resolveErr := c.Resolve(strategies.BuiltIn())
			if err := config.Join(loadErr, resolveErr); err != nil {
				t.Errorf("%s, example %d: %v", path, i+1, err)
			}
			checked[kind]++
		}
		for i, example := range fencedBlocks(string(data), "hcl policy") {
			if _, err := config.ParsePolicy(path, []byte(example)); err != nil {
				t.Errorf("%s, policy %d: %v", path, i+1, err)
			}
		}
		return err
	})
	if err != nil || checked[".hcl"] == 0 || checked[".md"] == 0 {
		t.Errorf("checked %v: %v", checked, err)
	}
}
