//go:build linux

package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// docBlock returns a page's first code block in a language.
func docBlock(t *testing.T, l *lab.Lab, page, language string) string {
	t.Helper()
	return docBlocks(t, l, page, language)[0]
}

// docBlocks returns a page's code blocks in a language, and fails the test if there is none.
func docBlocks(t *testing.T, l *lab.Lab, page, language string) (blocks []string) {
	t.Helper()
	for _, rest := range strings.Split(l.ReadFile(filepath.Join(lab.Root(t), page)), "```"+language+"\n")[1:] {
		block, _, _ := strings.Cut(rest, "```")
		blocks = append(blocks, block)
	}
	if len(blocks) == 0 {
		t.Fatalf("%s has no block of %s", page, language)
	}
	return blocks
}

// commandsOf returns the words of each command in a shell block.
func commandsOf(t *testing.T, block string) (commands [][]string) {
	for line := range strings.Lines(block) {
		line, _, _ = strings.Cut(strings.TrimPrefix(line, "sudo "), "#")
		words := strings.Fields(strings.TrimRight(line, "& \n"))
		if words[0] == "plait" {
			words[0] = lab.Binary(t)
		}
		commands = append(commands, words)
	}
	return commands
}
