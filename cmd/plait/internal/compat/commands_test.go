//go:build linux

package compat

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

var (
	commandList = regexp.MustCompile(`(?s)Available Commands:\n(.*?)\n\n`)
	// flagLine matches a flag in a help text: its short name, its long one, and the name of its value.
	flagLine = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)( \S+)?  `)
)

// flags lists each name of a command's flags, with "=" after those that take a value.
func flags(help string) (names []string) {
	for _, found := range flagLine.FindAllStringSubmatch(help, -1) {
		for _, name := range found[1:3] {
			if name != "" && found[3] != "" {
				name += "="
			}
			if name != "" {
				names = append(names, name)
			}
		}
	}
	return names
}

func TestEveryOldCommandAndFlagIsStillThere(t *testing.T) {
	t.Parallel()
	before, after := oldPlait(t), lab.Binary(t)
	var checked []string
	var visit func(words ...string)
	visit = func(words ...string) {
		name := strings.Join(slices.Concat([]string{"plait"}, words), " ")
		oldHelp := output(t, "", slices.Concat([]string{before}, words, []string{"--help"})...)
		newHelp := output(t, "", slices.Concat([]string{after}, words, []string{"--help"})...)
		// For an unknown command, the help is that of its group.
		if !regexp.MustCompile(`Usage:\n  ` + name + `\s`).MatchString(newHelp) {
			t.Errorf("%q is gone", name)
			return
		}
		for _, flag := range flags(oldHelp) {
			if checked = append(checked, name+" "+flag); !slices.Contains(flags(newHelp), flag) {
				t.Errorf("%q has lost %s", name, flag)
			}
		}
		if list := commandList.FindStringSubmatch(oldHelp); list != nil {
			for line := range strings.Lines(list[1]) {
				visit(slices.Concat(words, strings.Fields(line)[:1])...)
			}
		}
	}
	visit()
	visit("manual") // which is hidden

	for _, sample := range []string{"plait ca issue --peer=", "plait ca list --dir=", "plait ping -n=", "plait revocations load --json"} {
		if !t.Failed() && !slices.Contains(checked, sample) {
			t.Errorf("%q was not found in the old help", sample)
		}
	}
}
