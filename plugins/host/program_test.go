//go:build linux

package host

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

const pythonPlugin = `#!/usr/bin/env python3
import datetime
import plait

class Echo:
    def handle(self, now_ns, event):
        match event:
            case plait.Start():
                yield plait.Publish(data=repr(plait.settings(event)).encode())
            case plait.Message():
                yield plait.Send(to=1 // len(event.data))

print("a stray line before the handshake")
plait.serve("echo", Echo, settings=[
    plait.setting("on", True, "a flag"),
    plait.setting("count", 2, "an integer", min=1),
    plait.setting("share", 0.5, "a number", max=1),
    plait.setting("wait", datetime.timedelta(seconds=1), "a duration"),
    plait.setting("mode", "a", "a text", choices=["a", "b"]),
    plait.setting("names", ["x"], "a list"),
])
`

func needPython(t *testing.T) {
	need(t, exec.Command("/usr/bin/python3", "-c", "import grpc, google.protobuf").Run() == nil, "python3-grpcio and python3-protobuf")
}

func sum(content string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(content))) }

func TestLoadSaysWhatToChange(t *testing.T) {
	dir := folder(t, 0o755)
	write(t, dir, "script", "#!/bin/sh\n")
	write(t, dir, "orphan", "#!/no/such/python -u\n")
	if err := syscall.Mkfifo(filepath.Join(dir, "pipe"), 0o755); err != nil {
		t.Fatal(err)
	}
	for want, options := range map[string]Options{
		`run "go build"`:                            {Command: []string{"go", "run", "."}},
		"its command is empty":                      {},
		"does not exist; build it":                  {Command: []string{"./absent"}},
		`write "./orphan"`:                          {Command: []string{"orphan"}},
		"pipe is not a regular file":                {Command: []string{"./pipe"}},
		`names the interpreter "/no/such/python"`:   {Command: []string{"./orphan"}},
		"sha256 " + sum("#!/bin/sh\n") + ", not 00": {Command: []string{"sh", "-e", "script"}, SHA256: "00"},
		"gives sh no script to check":               {Command: []string{"sh", "-c", ":"}, SHA256: "00"},
	} {
		options.Dir = dir
		_, err := Load(options)
		wantError(t, err, want)
	}
}

func TestDigestFollowsEveryFileOfTheCommand(t *testing.T) {
	dir := folder(t, 0o755)
	seen := map[string]bool{}
	for _, files := range [][2]string{{"a", "1"}, {"b", "1"}, {"b", "2"}} {
		write(t, dir, "script", files[0])
		write(t, dir, "weights", files[1])
		options := Options{Dir: dir, Command: []string{"sh", "script", "weights"}, SHA256: strings.ToUpper(sum(files[0]))}
		digest := load(t, options).Digest()
		if seen[digest] || digest != load(t, options).Digest() {
			t.Errorf("%v: digest %s is old or unsteady", files, digest)
		}
		seen[digest] = true
	}
}

func TestRestartsRunThePinnedBytes(t *testing.T) {
	path := copySelf(t, folder(t, 0o700))
	digest, err := exec.Command("sha256sum", path).Output()
	if err != nil {
		t.Fatal(err)
	}
	options := Options{Command: []string{path, "sdk"}, SHA256: string(digest[:2*sha256.Size])}
	old := load(t, options)
	if old.Digest() != options.SHA256 {
		t.Errorf("digest = %s, want the file's", old.Digest())
	}
	if _, err := old.image.WriteAt([]byte{0}, 0); err == nil {
		t.Error("the pinned bytes can be changed")
	}

	write(t, filepath.Dir(path), "plugin", "#!/bin/sh\nexit 1")
	_, err = Load(options)
	wantError(t, err, "has sha256")
	_, err = load(t, Options{Command: options.Command}).Start(t.Context())
	wantError(t, err, "exit status 1")

	process := start(t, old)
	old.Close()
	if err := tell(process, ""); err != nil {
		t.Error(err)
	}
	if name := read(t, fmt.Sprintf("/proc/%d/comm", process.PID())); name != "plugin\n" {
		t.Errorf("ps shows %q", name)
	}
	_, err = old.Start(t.Context())
	wantError(t, err, "its program is closed")
}

func TestPythonStartsFromAClosedFolder(t *testing.T) {
	needPython(t)
	dir := folder(t, 0o700)
	for _, command := range [][]string{{"./echo.py"}, {"python3", "-u", "echo.py"}} {
		var log logbook
		write(t, dir, "echo.py", pythonPlugin)
		program := load(t, Options{Dir: dir, Command: command, SHA256: sum(pythonPlugin), Logger: log.logger()})
		write(t, dir, "echo.py", "raise SystemExit")
		process := start(t, program)

		answers, err := process.Handle([]routing.Timed{{Event: routing.Start{Settings: process.Definition().Defaults()}}})
		const want = `{'count': 2, 'mode': 'a', 'names': ['x'], 'on': True, 'share': 0.5, 'wait': 1000000000}`
		if err != nil || string(answers[0][0].(routing.Publish).Data) != want {
			t.Fatalf("got %s, %v", answers, err)
		}
		wantError(t, tell(process, ""), "it failed on Message: ZeroDivisionError")
		log.await(t, "a stray line")
		log.await(t, filepath.Join(dir, "echo.py"))
		log.await(t, "yield plait.Send(to=1 // len(event.data))")
	}
}

func TestAScriptFindsItsOtherFilesOrSaysWhyNot(t *testing.T) {
	dir := folder(t, 0o755)
	copySelf(t, dir)
	program := load(t, Options{Command: []string{write(t, dir, "wrapper", "#!/bin/sh\nexec \"$(dirname \"$0\")/plugin\" sdk")}})
	start(t, program)

	need(t, os.Geteuid() == 0, "root")
	if err := os.Chmod(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	advice := fmt.Sprintf(`move it, set the plugin's user to one who can, or run "chmod o+x %s"`, dir)
	_, err := program.Start(t.Context())
	wantError(t, err, "user nobody cannot reach "+dir, advice)

	interpreter := write(t, dir, "sh", read(t, "/bin/sh"))
	_, err = load(t, Options{Dir: dir, Command: []string{interpreter, "wrapper"}}).Start(t.Context())
	wantError(t, err, "user nobody cannot reach "+interpreter, advice)
}
