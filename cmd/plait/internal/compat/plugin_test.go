//go:build linux

package compat

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

const (
	goExample     = "plugins/examples/avoid"
	pythonExample = "plugins/examples/pathvector/pathvector.py"
)

// ownSDK runs the example on the SDK beside it. The host would supply its own.
const ownSDK = `#!/usr/bin/python3
import runpy, sys
sys.path.insert(0, %[1]q)
import plait, plait_plugin_pb2
assert plait.__file__.startswith(%[1]q) and plait_plugin_pb2.__file__.startswith(%[1]q)
runpy.run_path(%[1]q + "/pathvector.py", run_name="__main__")
`

// plugin returns the blocks that run a program as a strategy.
func plugin(name, program string) string {
	return fmt.Sprintf("plugin %q { command = [%q] }\n%s", name, program, lab.Strategy(name))
}

// python copies the example of one version to where any user can read it, and
// returns the script to run. With withSDK, that uses the same version's SDK.
func python(t *testing.T, l *lab.Lab, source string, withSDK bool) string {
	t.Helper()
	if exec.Command("/usr/bin/python3", "-c", "import grpc, google.protobuf").Run() != nil {
		lab.Unavailable(t, "python3-grpcio and python3-protobuf are not installed")
	}
	dir, script := l.Path("python"), l.Path("python", "pathvector.py")
	l.Check(os.CopyFS(dir, os.DirFS(filepath.Join(source, "plugins/python"))), "copy the SDK")
	l.WriteFile(script, l.ReadFile(filepath.Join(source, pythonExample)))
	if withSDK {
		script = l.Path("own_sdk.py")
		l.WriteFile(script, fmt.Sprintf(ownSDK, dir))
	}
	l.Check(os.Chmod(script, 0o755), "make the script executable")
	return script
}

// routeBy has a line of three route by a plugin alone.
func routeBy(t *testing.T, l *lab.Lab, name, program string, names ...string) []*lab.Node {
	t.Helper()
	line := l.Line(names...)
	first, last := line[0], line[2]
	mix(t, line, plugin(name, program))
	startLine(l, line...)
	check := watch(t, line...)
	reachAll(line...)
	first.SendTCP(last, last.IPv4, 1e6)
	if route := first.RouteTo(last); route.Strategy != name || route.Via != line[1].Name {
		t.Errorf("the route is %+v", route)
	}
	if report := first.Inspect(name); len(report.Facts)+len(report.Tables) == 0 {
		t.Errorf("the plugin reports nothing: %+v", report)
	}
	check()
	return line
}

func expectConformance(t *testing.T, l *lab.Lab, program string) {
	t.Helper()
	said := l.Host("author").Run(lab.Binary(t), "plugin", "test", "--rounds", "1", "--", program)
	if !strings.HasPrefix(said, "ok:") {
		t.Errorf("plait plugin test said %q", said)
	}
}

func TestAnOldGoPluginUnderTheNewDaemon(t *testing.T) {
	l, program := newLab(t), lab.Release(t, goExample)
	line := routeBy(t, l, "avoid", program, "new1", "new2", "new3")

	// Settings and members' names reach it too: with the relay avoided, no route is left.
	line[0].Configure(fmt.Sprintf("plugin \"avoid\" { command = [%q] }", program), `strategy "avoid" { nodes = ["new2"] }`)
	line[0].Reload()
	l.Wait("the far end avoids the relay", func() bool { return line[2].Strategy("avoid").Routes == 1 })
	expectConformance(t, l, program)

	line[1].Plait("check")
	line[1].Plait("plugin", "record", "avoid", "--out", l.Path("avoid.rec"), "--events", "8")
	l.Host("desk").Run(lab.Binary(t), "plugin", "replay", l.Path("avoid.rec"), "--", program)
}

func TestAnOldPythonPluginUnderTheNewDaemon(t *testing.T) {
	t.Parallel()
	t.Run("on the old SDK", func(t *testing.T) {
		l := newLab(t)
		script := python(t, l, lab.ReleaseSource(t), true)
		routeBy(t, l, "pathvector", script, "new1", "new2", "new3")
		expectConformance(t, l, script)
	})
	// Each daemon supplies its own SDK, as it does for a user who has upgraded some nodes.
	t.Run("on the daemon's SDK", func(t *testing.T) {
		l := newLab(t)
		routeBy(t, l, "pathvector", python(t, l, lab.ReleaseSource(t), false), "new1", "old", "new2")
	})
}

func TestANewGoPluginUnderTheOldDaemon(t *testing.T) {
	routeBy(t, newLab(t), "avoid", lab.Build(t, goExample), "old1", "old2", "new")
}

func TestANewPythonPluginUnderTheOldDaemon(t *testing.T) {
	l := newLab(t)
	routeBy(t, l, "pathvector", python(t, l, lab.Root(t), true), "old1", "old2", "new")
}

func TestTheOperatorsWordHoldsUnderAnOldPlugin(t *testing.T) {
	l, routing := newLab(t), plugin("avoid", lab.Release(t, goExample))
	ring := l.Ring("a", "b", "c")
	a, b, c := ring[0], ring[1], ring[2]
	mix(t, ring, routing)
	a.Forget(b.Name)
	a.Configure(routing, fmt.Sprintf("peer \"b\" {\naddress = %q\nbackup = true\n}", l.Between(a, b).Port(b).Endpoint()))
	l.Start(ring...)
	l.Wait("traffic keeps off the backup link", func() bool { return b.Peer(a).State == status.Up && b.RouteTo(a).Via == c.Name })
	c.Configure(routing, "relay = false")
	c.Reload()
	l.Wait("traffic keeps off the node that does not relay", func() bool { return b.RouteTo(a).Via == a.Name })
	b.Reach(a.IPv4)
}
