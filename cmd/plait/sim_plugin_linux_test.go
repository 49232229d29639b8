package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestSimRunsAPluginWithItsSettings(t *testing.T) {
	t.Cleanup(lab.RemoveBuilds)
	path := filepath.Join(t.TempDir(), "plait.hcl")
	text := fmt.Sprintf("plugin \"detour\" {\n  command = [%q]\n}\nstrategy \"detour\" {\n  nodes = [\"1\"]\n}\n", lab.Build(t, "plugins/examples/avoid"))
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	for line, want := range map[string]string{
		"sim ring:5 --strategy gossip,detour --scenario steady,cut --paths": `(?s)Paths of gossip, steady.*0 to 2: 0 > 1 > 2\n.*Paths of detour, steady.*0 to 2: 0 > 4 > 3 > 2\n`,
		"strategies": `\ndetour \(plugin\): fewest hops.*\n  nodes += \[\] `,
	} {
		var out strings.Builder
		code := execute(t.Context(), append(strings.Fields(line), "-c", path), nil, &out, t.Output())
		if code != exitDone || !regexp.MustCompile(want).MatchString(out.String()) {
			t.Errorf("plait %s exits with %d, and prints:\n%s", line, code, out.String())
		}
	}
}
