//go:build linux

package e2e

import (
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// readmeBlocks returns the words of each command in each shell block under a heading.
func readmeBlocks(t *testing.T, l *lab.Lab, heading string) (blocks [][][]string) {
	_, section, _ := strings.Cut(l.ReadFile(filepath.Join(lab.Root(t), "README.md")), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)\n```").FindAllStringSubmatch(section, -1) {
		blocks = append(blocks, commandsOf(t, block[1]))
	}
	if len(blocks) == 0 {
		t.Fatalf("the README has no commands under %q", heading)
	}
	return blocks
}

func TestReadmeTakesTwoMachinesToAPingInFiveCommands(t *testing.T) {
	l := newLab(t)
	a, b := l.Host("a"), l.Host("b")
	b.SetHosts(l.Wire(a, b).Port(a).IPv4.String() + " HOST")

	typed, token := 0, ""
	for i, commands := range readmeBlocks(t, l, "Two machines") {
		host := []*lab.Host{a, b}[i]
		for _, words := range commands {
			switch {
			case words[0] == "ping":
				t.Log("b reached a after", host.Reach(netip.MustParseAddr(words[len(words)-1])))
				host.Run(words...)
				continue
			case words[1] == "run":
				host.Spawn(words...).AwaitLog("node started")
			case words[2] == "invite":
				token = strings.TrimSpace(host.Try(words...).Stdout)
			case words[1] == "join":
				words[slices.Index(words, "TOKEN")] = token
				host.Run(words...)
			default:
				host.Run(words...)
			}
			typed++
		}
	}
	if typed != 5 {
		t.Errorf("it took %d plait commands", typed)
	}
	a.Run("ping", "-n", "-c", "1", "10.99.0.2")
}

func TestReadmeComparesAndScaffoldsStrategies(t *testing.T) {
	l := newLab(t)
	host, said := l.Host("a"), ""
	for _, words := range readmeBlocks(t, l, "Strategies")[0] {
		said += host.Run(words...)
	}
	if !strings.Contains(said, "peis") || !strings.Contains(l.ReadFile(l.Path("mine", "go.mod")), "module ") {
		t.Errorf("the commands said:\n%s", said)
	}
}
