//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

const rogueFolder = "cmd/plait/internal/e2e/rogue"

// mine returns the blocks that run a command as the strategy "mine".
func mine(settings string, command ...string) string {
	words := make([]string, len(command))
	for i, word := range command {
		words[i] = fmt.Sprintf("%q", word)
	}
	return fmt.Sprintf("plugin \"mine\" { command = [%s] }\nstrategy \"mine\" { %s }", strings.Join(words, ", "), settings)
}

func fault(name string) string { return fmt.Sprintf("fault = %q", name) }

// alive is false for a process that has ended, even if nobody has waited for it.
func alive(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

func signalPlugin(l *lab.Lab, n *lab.Node, signal syscall.Signal) (pid int) {
	l.Wait(n.Name+"'s plugin runs", func() bool {
		pid = n.Strategy("mine").PID
		return pid != 0
	})
	l.Check(syscall.Kill(pid, signal), "signal the plugin")
	return pid
}

// awaitSuccessor waits until another process has taken a plugin's place, and has routes.
func awaitSuccessor(l *lab.Lab, n *lab.Node, pid int) time.Duration {
	return l.Wait(n.Name+"'s plugin has restarted", func() bool {
		s := n.Strategy("mine")
		return s.PID != 0 && s.PID != pid && s.Routes > 0 && !alive(pid)
	})
}

func awaitStrategy(l *lab.Lab, name string, a, b *lab.Node) {
	l.Wait("both ends route by "+name, func() bool { return a.RouteTo(b).Strategy == name && b.RouteTo(a).Strategy == name })
}

func routesAlone(t *testing.T, l *lab.Lab, program string) {
	line := l.Line("a", "b", "c", "d")
	a, d := line[0], line[3]
	for _, n := range line {
		n.Run("cp", program, n.Dir)
		n.Configure(mine("", "./"+filepath.Base(program)))
	}
	startPromptly(l, line...)
	a.Reach(d.IPv4)
	t.Log(a.SendTCP(d, d.IPv6, 1<<20))
	if route, s := a.RouteTo(d), a.Status(); route.Strategy != "mine" || route.Via != "b" || len(s.Strategies) != 1 || len(s.Warnings) > 0 {
		t.Errorf("route = %+v, status = %+v", route, s)
	}
}

func TestTheScaffoldedPluginRoutesAlone(t *testing.T) {
	l := newLab(t)
	// Tidying also looks at the tests of dependencies, whose modules a fresh cache lacks.
	build := exec.CommandContext(t.Context(), "sh", "-ec", `"$0" plugin new mine --dir mine --sdk "$1"; cd mine; go mod tidy -e; go build`, lab.Binary(t), lab.Root(t))
	build.Dir, build.Env = l.Dir, append(os.Environ(), "GOPROXY=off", "GOWORK=off")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	routesAlone(t, l, l.Path("mine", "plait-mine"))
}

func needPythonSDK(t *testing.T) {
	t.Helper()
	if exec.Command("/usr/bin/python3", "-c", "import grpc, google.protobuf").Run() != nil {
		lab.Unavailable(t, "python3-grpcio and python3-protobuf are not installed")
	}
}

func TestThePythonExampleRoutesAlone(t *testing.T) {
	l := newLab(t)
	needPythonSDK(t)
	routesAlone(t, l, filepath.Join(lab.Root(t), "plugins/examples/pathvector/pathvector.py"))
}

func TestTheETXExampleLeavesALossyLink(t *testing.T) {
	l := newLab(t)
	needPythonSDK(t)
	ring := l.Ring("a", "b", "c", "d")
	a, b, c := ring[0], ring[1], ring[2]
	for _, n := range ring {
		n.Run("cp", filepath.Join(lab.Root(t), "plugins/examples/etx/etx.py"), n.Dir)
	}
	configure(ring, mine("", "./etx.py"), "shortcuts = false")
	startPromptly(l, ring...)
	l.Wait("the lower id wins between equal paths", func() bool { return a.RouteTo(c).Via == "b" && c.RouteTo(a).Via == "b" })
	a.Pinger(b.IPv4)
	l.Between(a, b).Drop(lab.UDP, lab.Randomly(0.04))
	// The plugin still has the link, and uses it for b: the choice is its own.
	t.Log("left after", l.Wait("traffic for c has left", func() bool {
		return a.RouteTo(c).Via == "d" && c.RouteTo(a).Via == "d" && a.RouteTo(b).Via == "b"
	}))
	t.Log(a.Plait("peers"), a.Plait("inspect", "mine"), a.Plait("topology", "--format", "dot"))
	a.Reach(c.IPv4)
}

func TestAKilledPluginLosesNothingAndHandlesTheNextCut(t *testing.T) {
	l := newLab(t)
	ring := l.Ring("a", "b", "c", "d")
	a, c := ring[0], ring[2]
	configure(ring, mine(byHops, lab.Build(t, rogueFolder)), "shortcuts = false")
	startPromptly(l, ring...)
	a.Reach(c.IPv4)
	l.Wait("the ring is closed", func() bool { return len(lab.Links(ring...)) == 8 })
	relay := func() *lab.Node {
		at := -1
		l.Wait("a has a route to c", func() bool {
			via := a.RouteTo(c).Via
			at = slices.IndexFunc(ring, func(n *lab.Node) bool { return n.Name == via })
			return at >= 0
		})
		return ring[at]
	}

	linksHold, ping := watchLinks(t, ring...), a.Pinger(c.IPv4)
	for _, n := range []*lab.Node{relay(), a, c} {
		took := awaitSuccessor(l, n, signalPlugin(l, n, syscall.SIGKILL))
		t.Logf("%s's plugin had routes again after %v", n.Name, took)
		n.AwaitWarning("strategy mine was restarted: plugin mine: it exited (signal: killed)")
		ping.Await(120) // longer than dropped routes linger
	}
	expectNoLoss(t, ping)
	linksHold()

	cut := relay()
	l.Between(cut, c).Drop(lab.Everything)
	t.Logf("the cut was mended after %v", a.Reach(c.IPv4))
	l.Wait("a routes round it", func() bool { return a.RouteTo(c).Via != "" && a.RouteTo(c).Via != cut.Name })

	pid := a.Strategy("mine").PID
	a.Kill()
	l.Wait("the plugin has died with its daemon", func() bool { return !alive(pid) })
}

func TestTheNextStrategyTakesOverFromAPluginThatMisbehaves(t *testing.T) {
	l := newLab(t)
	line, rogue := l.Line("a", "b", "c"), lab.Build(t, rogueFolder)
	a, b, c := line[0], line[1], line[2]
	configure(line, mine("", rogue), lab.Strategy("tree"))
	startPromptly(l, line...)
	a.Reach(c.IPv4)
	linksHold, ping := watchLinks(t, line...), a.Pinger(c.IPv4)
	set := func(name string) {
		b.Configure(mine(fault(name), rogue), lab.Strategy("tree"))
		b.Reload()
	}
	before := b.Usage()

	for _, failure := range []struct{ fault, says string }{
		{"crash", "it exited (exit status 3)"},
		{"name a stranger", "777"},
		{"flood actions", "the limit is 262144|did not answer"}, // a loaded machine may be too slow to count them
		{"hang", "it did not answer within 2s"},
	} {
		awaitStrategy(l, "mine", a, c)
		set(failure.fault)
		warning := b.AwaitWarning("strategy mine keeps failing")
		t.Log(warning)
		if !slices.ContainsFunc(strings.Split(failure.says, "|"), func(part string) bool { return strings.Contains(warning, part) }) {
			t.Errorf("want %q in the warning", failure.says)
		}
		if s := b.Strategy("mine"); s.State != status.Failed {
			t.Errorf("strategy = %+v", s)
		}
		awaitStrategy(l, "tree", a, c)
		set("")
	}
	expectNoLoss(t, ping)
	linksHold()

	after := b.Usage()
	t.Logf("before %+v, after %+v", before, after)
	if after.PeakMemory > before.Memory+400<<20 || after.Descriptors > before.Descriptors+8 {
		t.Error("the daemon has grown")
	}
}

func TestAPluginThatIsStoppedOrPrintsTooMuchLosesNothing(t *testing.T) {
	l := newLab(t)
	line, rogue := l.Line("a", "b"), lab.Build(t, rogueFolder)
	a, b := line[0], line[1]
	configure(line, mine("", rogue))
	startPromptly(l, line...)
	a.Reach(b.IPv4)
	ping, before := a.Pinger(b.IPv4), a.Usage()

	t.Logf("a stopped plugin was replaced after %v", awaitSuccessor(l, a, signalPlugin(l, a, syscall.SIGSTOP)))
	a.AwaitWarning("it hangs or was stopped")
	// The flood comes last, since a print that queued behind it could make the plugin late.
	for _, output := range []struct{ fault, says string }{{"print junk", "it prints junk"}, {"flood the log", "it floods the log"}} {
		a.Configure(mine(fault(output.fault), rogue))
		a.Reload()
		a.AwaitWarning("plugin mine: " + output.says)
	}
	ping.Await(200)
	expectNoLoss(t, ping)
	if log, after := a.Log(), a.Usage(); len(log) > 1<<20 || strings.ContainsAny(log, "\x00\x1b") || after.PeakMemory > before.Memory+100<<20 {
		t.Errorf("the log has %d bytes; usage was %+v, and is %+v", len(log), before, after)
	}

	pid := signalPlugin(l, a, syscall.SIGSTOP)
	a.Kill()
	l.Wait("even a stopped plugin has died with its daemon", func() bool { return !alive(pid) })
}

func TestAPluginThatCannotServeStopsOnlyANodeWithNoOtherStrategy(t *testing.T) {
	l := newLab(t)
	line, rogue := l.Line("a", "b"), lab.Build(t, rogueFolder)
	a, b := line[0], line[1]
	l.Start(b)
	for mode, says := range map[string]string{"other version": "protocol version 99", "no plugin": "must call the SDK's Serve"} {
		a.Configure(mine("", rogue, mode))
		if result := a.TryPlait("run"); result.Code != 1 || !strings.Contains(result.Stderr, says) {
			t.Errorf("run: %v", result)
		}

		a.Configure(mine("", rogue, mode), lab.Strategy("gossip"))
		l.Start(a)
		a.Reach(b.IPv4)
		a.AwaitWarning("strategy mine keeps failing")
		a.AwaitWarning(says)
		a.Stop()

		b.Configure(mine("", rogue, mode), lab.Strategy("gossip"))
		expectFailedReload(t, b, says)
	}
}

func TestAnUpgradeLosesNothingAndABadOneLeavesTheOldRunning(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "b", "c")
	a, b, c := line[0], line[1], line[2]
	program := l.ReadFile(lab.Build(t, rogueFolder))
	install := func(n *lab.Node, bytes string) {
		l.WriteFile(n.Path("rogue"), bytes)
		l.Check(os.Chmod(n.Path("rogue"), 0o755), "make the plugin executable")
	}
	for _, n := range line {
		install(n, program)
		n.Configure(mine("", "./rogue"))
	}
	startPromptly(l, line...)
	a.Reach(c.IPv4)
	linksHold, ping := watchLinks(t, line...), a.Pinger(c.IPv4)

	for _, n := range line {
		old := n.Strategy("mine").PID
		install(n, program+"version 2")
		if said := n.Reload(); !strings.Contains(said, "strategy mine: restarts") {
			t.Errorf("reload said %q", said)
		}
		awaitSuccessor(l, n, old)
		ping.Await(20)
	}

	pid := b.Strategy("mine").PID
	install(b, "no program")
	expectFailedReload(t, b, "is no program for this machine")
	install(b, program+"version 3")
	b.Configure(mine(fault("fail to start"), "./rogue"))
	expectFailedReload(t, b, "it failed on Start")
	b.Configure(mine(fault("fail on a link"), "./rogue"))
	for _, command := range [][]string{{"check"}, {"reload", "--dry-run"}, {"reload"}} {
		if result := b.TryPlait(command...); result.Code != 1 || !strings.Contains(result.Stderr, "its trial run failed: plugin mine: it failed on LinkUp") {
			t.Errorf("%v: %v", command, result)
		}
	}
	if s := b.Strategy("mine"); s.PID != pid || s.State != status.Active {
		t.Errorf("strategy = %+v, and its pid was %d", s, pid)
	}

	b.Configure(mine("", "./rogue"))
	b.Reload()
	awaitSuccessor(l, b, pid)
	install(b, "no program") // the way back needs no file
	pid = signalPlugin(l, b, syscall.SIGKILL)
	b.AwaitWarning("strategy mine runs its earlier program")
	awaitSuccessor(l, b, pid)
	ping.Await(120)
	expectNoLoss(t, ping)
	linksHold()
}
