package main

import (
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func readProjectFile(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(projectRoot, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

var (
	codeBlock    = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	localLink    = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	pageHeading  = regexp.MustCompile(`(?m)^#+ (.*?)\r?$`)
	notInAnchors = regexp.MustCompile(`[^\pL\pN _-]`)
)

// hasAnchor spells a page's headings as GitHub does.
func hasAnchor(page, anchor string) bool {
	for _, heading := range pageHeading.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		if strings.ReplaceAll(notInAnchors.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-") == anchor {
			return true
		}
	}
	return false
}

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	for _, name := range projectFiles(t, ".md") {
		for _, link := range localLink.FindAllStringSubmatch(codeBlock.ReplaceAllString(readProjectFile(t, name), ""), -1) {
			target, anchor := name, link[2]
			if link[1] != "" {
				target = path.Join(path.Dir(name), link[1])
			}
			if _, err := os.Stat(filepath.Join(projectRoot, target)); err != nil {
				t.Errorf("%s links to %s, which is not there", name, target)
			} else if anchor != "" && !hasAnchor(readProjectFile(t, target), anchor) {
				t.Errorf("%s links to #%s, but %s has no such heading", name, anchor, target)
			}
		}
	}
}

func TestTheIndexListsEveryPage(t *testing.T) {
	index := readProjectFile(t, "docs/README.md")
	for _, name := range projectFiles(t, ".md") {
		if page, ok := strings.CutPrefix(name, "docs/"); ok && page != "README.md" && !strings.Contains(index, "]("+page+")") {
			t.Errorf("docs/README.md does not list %s", page)
		}
	}
}

func TestTheReferenceListsEveryCommand(t *testing.T) {
	reference := readProjectFile(t, "docs/commands.md")
	var visit func(*cobra.Command)
	visit = func(command *cobra.Command) {
		name := strings.TrimPrefix(command.CommandPath(), "plait ")
		if !command.HasSubCommands() && !command.Hidden && !strings.Contains(reference, "`"+name+"`") {
			t.Errorf("docs/commands.md does not list %q", name)
		}
		for _, child := range command.Commands() {
			visit(child)
		}
	}
	visit(rootCommand())
}
