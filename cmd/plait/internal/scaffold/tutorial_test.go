//go:build linux

package scaffold

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }

// shell runs a script in dir, as a user with plait installed and no network.
func shell(t *testing.T, dir, script string) (output string, exitCode int) {
	t.Helper()
	bin := t.TempDir()
	if err := os.Symlink(lab.Binary(t), filepath.Join(bin, "plait")); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), "PATH="+bin+":"+os.Getenv("PATH"), "GOPROXY=off", "GOWORK=off")
	combined, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return string(combined), cmd.ProcessState.ExitCode()
}

// expect runs a script that must end with the given code, and print all parts.
func expect(t *testing.T, dir, script string, wantCode int, parts ...string) string {
	t.Helper()
	output, code := shell(t, dir, script)
	for _, part := range parts {
		if code != wantCode || !strings.Contains(output, part) {
			t.Fatalf("%s\nexit code %d, want %d and %q in:\n%s", script, code, wantCode, part, output)
		}
	}
	return output
}

func needPython(t *testing.T) {
	if exec.Command("/usr/bin/python3", "-c", "import grpc, google.protobuf").Run() != nil {
		lab.Unavailable(t, "python3-grpcio and python3-protobuf are not installed")
	}
}

func TestTutorial(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(lab.Root(t), "docs", "plugins.md"))
	if err != nil {
		t.Fatal(err)
	}
	for _, language := range []string{"Go", "Python"} {
		t.Run(language, func(t *testing.T) {
			if language == "Python" {
				needPython(t)
			}
			steps := regexp.MustCompile("(?s)### In " + language + "\n.*?```sh\n(.*?)```").FindSubmatch(manual)
			if steps == nil {
				t.Fatal("the manual has no such tutorial")
			}
			// Vetting would go through every dependency, for half a minute of a core.
			script := strings.Replace(string(steps[1]), "go test", "go test -vet=off", 1)
			dir := t.TempDir()
			expect(t, dir, script, 0, "ok: mine passed", "gossip")

			var sim struct {
				Results []struct {
					Strategy   string
					Delivery   float64
					StretchMax float64 `json:"stretch_max"`
				}
			}
			output := expect(t, dir, "plait sim grid:4x4 -c mine/plugin.hcl --strategy mine --json 2>/dev/null", 0, "mine")
			if err := json.Unmarshal([]byte(output), &sim); err != nil || len(sim.Results) != 1 || sim.Results[0].Delivery != 1 || sim.Results[0].StretchMax != 1 {
				t.Errorf("want every packet to take a shortest path; got %v in:\n%s", err, output)
			}
			expect(t, dir, "sed -i s/10ms/1h/ mine/plugin.hcl; plait check -c mine/plugin.hcl", 1, "plugin.hcl:9", `delay must be at most "1s"`)
		})
	}
}

func TestTheExamplesPass(t *testing.T) {
	expect(t, "/", "plait plugin test --rounds 1 -- "+lab.Build(t, "plugins/examples/avoid"), 0, "ok: avoid passed")
	needPython(t)
	expect(t, lab.Root(t), "plait plugin test -- python3 plugins/examples/pathvector/pathvector.py", 0, "ok: pathvector passed")
	expect(t, lab.Root(t), "plait plugin test --rounds 1 -- python3 plugins/examples/etx/etx.py", 0, "ok: etx passed")
}

// Each fault is one edit of the scaffold.
func TestPluginTestFailsAFaultyPlugin(t *testing.T) {
	needPython(t)
	for _, c := range []struct{ name, old, new, want string }{
		{"loops packets", "via[other] = via[node]", "via[other] = min(self.neighbours)", "FAIL loops"},
		{"keeps dead routes", "yield plait.DropRoute(destination=destination)", "pass", "FAIL dead routes"},
		{"reads the clock", "after_ns=self.delay_ns", "after_ns=self.delay_ns + __import__('time').time_ns() % 1000", "FAIL determinism"},
		{"depends on its process", "after_ns=self.delay_ns", "after_ns=self.delay_ns + __import__('os').getpid()", "FAIL determinism"},
		{"names no neighbour", "via=via)", "via=123456)", "123456"},
		{"trusts records", "len(data) - 3, 4)}", "len(data) - 3, 4) if data[i + 4] >= 0}", "it failed on RecordChanged: IndexError: index out of range\n"},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := t.TempDir()
			files, err := Plugin{Name: "mine", Language: Python}.render()
			source := string(files["strategy.py"])
			if err != nil || !strings.Contains(source, c.old) {
				t.Fatalf("the scaffold lacks %q (%v)", c.old, err)
			}
			if err := create(filepath.Join(dir, "it's.py"), []byte(strings.Replace(source, c.old, c.new, 1))); err != nil {
				t.Fatal(err)
			}
			output := expect(t, dir, `plait plugin test --seed 7 -- "./it's.py"`, 1, c.want, "advice: ", "replay: plait plugin test --seed 7 ")
			if c.name == "loops packets" {
				expect(t, dir, regexp.MustCompile("replay: (.*)").FindStringSubmatch(output)[1], 1, c.want)
			}
		})
	}
}

func TestCommandLine(t *testing.T) {
	dir := t.TempDir()
	expect(t, dir, "plait plugin new mine", 0, "sdk/", "plait_plugin.proto", "cd mine\n  go build\n")
	expect(t, dir, "plait plugin new mine", 1, "exists, so nothing was written")
	expect(t, dir, "plait plugin new gossip", 2, "gossip is a built-in strategy")
	expect(t, dir, "plait plugin new other --lang rust", 2, "the languages are go and python")
	expect(t, dir, "plait plugin test", 2, "--help")
	expect(t, dir, "plait plugin test -- ./absent", 1, "does not exist")
	expect(t, dir, "plait plugin test -- echo hello", 1, "must call the SDK's Serve", "it last printed: hello")
}
