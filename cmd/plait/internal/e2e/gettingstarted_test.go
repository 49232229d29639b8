//go:build linux

package e2e

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// Each shell block of the page names the machine that it is typed on.
func TestGettingStartedWorksAsWritten(t *testing.T) {
	needPythonSDK(t)
	l := newLab(t)
	office, laptop := l.Host("office"), l.Host("laptop")
	laptop.SetHosts(l.Wire(office, laptop).Port(office).IPv4.String() + " vpn.example.org")
	hosts, plait := map[string]*lab.Host{"office": office, "laptop": laptop}, lab.Binary(t)

	page := l.ReadFile(filepath.Join(lab.Root(t), "docs/getting-started.md"))
	command := regexp.MustCompile(`(?s)[^\n]*<<EOF\n.*?\nEOF\n|[^\n]+\n`)
	for _, block := range regexp.MustCompile("(?s)```sh ?(\\w*)\n(.*?)```").FindAllStringSubmatch(page, -1) {
		host := hosts[block[1]]
		if host == nil {
			t.Fatalf("no machine is named for\n%s", block[2])
		}
		for _, line := range command.FindAllString(block[2], -1) {
			if strings.HasSuffix(line, "&\n") {
				host.Spawn(commandsOf(t, line)[0]...).AwaitLog("node started")
			} else {
				host.Run("sh", "-ec", strings.NewReplacer("sudo ", "", "plait ", plait+" ").Replace(line))
			}
		}
	}

	l.Wait("the plugin to carry the traffic", func() bool {
		laptop.Run("ping", "-n", "-c", "1", "10.99.0.1")
		return strings.Contains(laptop.Run(plait, "routes", "-c", "laptop"), "mine")
	})
	if why := laptop.Try(plait, "why", "office:80", "-c", "laptop").Stdout; !strings.Contains(why, "firewall, at office") {
		t.Errorf("the page's firewall is not in force:\n%s", why)
	}
}
