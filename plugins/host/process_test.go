//go:build linux

package host

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/internal/wire"
)

func count(n int) []routing.Action {
	return []routing.Action{routing.Publish{Data: []byte(strconv.Itoa(n))}}
}

func TestEventsKeepTheirOrderAcrossBatches(t *testing.T) {
	process := start(t, load(t, fake("sdk")))
	if d := process.Definition(); d.Name != "mine" || d.Summary != "does as it is told" || d.Defaults().Int("depth") != 3 {
		t.Errorf("definition = %+v", d)
	}
	events := []routing.Timed{{Event: routing.Start{Self: 1}}}
	for range 600 {
		events = append(events, routing.Timed{Event: routing.Inspect{}})
	}
	// Together these pass the limit of one message.
	for large := make([]byte, routing.MaxMessage); len(events) < 750; {
		events = append(events, routing.Timed{Event: routing.RecordChanged{Data: large}})
	}
	answers, err := process.Handle(events)
	if err != nil || len(answers) != len(events) {
		t.Fatalf("%d answers, error %v", len(answers), err)
	}
	for i, actions := range answers {
		if !reflect.DeepEqual(actions, count(i+1)) {
			t.Fatalf("answer %d = %v", i, actions)
		}
	}
}

func TestInstancesShareAProcessAndNothingElse(t *testing.T) {
	var log logbook
	options := fake("sdk")
	options.Name, options.Logger = "", log.logger()
	process := start(t, load(t, options))
	definition := process.Definition()
	if definition.Name != "puppet" {
		t.Errorf("name = %q, want the plugin's own", definition.Name)
	}

	failing := definition.New()
	failing.Handle(0, routing.Start{})
	func() {
		defer func() {
			err, _ := recover().(error)
			wantError(t, err, "it failed on Message: panic: as told")
		}()
		failing.Handle(0, routing.Message{Data: []byte("panic")})
	}()

	var nodes sync.WaitGroup
	for events := 10; events < 15; events++ {
		nodes.Go(func() {
			node := definition.New()
			defer node.(io.Closer).Close()
			node.Handle(0, routing.Start{})
			for n := 2; n <= events; n++ {
				if got := node.Handle(0, routing.Inspect{}); !reflect.DeepEqual(got, count(n)) {
					t.Errorf("event %d: got %v", n, got)
				}
			}
		})
	}
	nodes.Wait()
	if err := tell(process, ""); err != nil {
		t.Fatal(err)
	}
	for events := 10; events < 15; events++ {
		log.await(t, fmt.Sprint("closed after ", events))
	}
	log.await(t, "fakes_test.go") // the panic's stack
}

func TestMisbehaviourEndsTheProcessAndIsNamed(t *testing.T) {
	sdk := load(t, fake("sdk"))
	for fault, want := range map[string]string{
		"panic":          "it failed on Message: panic: as told",
		"crash":          "it exited (exit status 2); it last printed: panic: in a goroutine",
		"exit":           "it exited (exit status 3); it last printed: goodbye",
		"nil action":     "it failed on Message: <nil> is no action",
		"many actions":   "it answered Start with 262145 actions; the limit is 262144",
		"many bytes":     "its reply is too large",
		"empty action":   "it answered Start with an empty action",
		"unknown action": "an action that this version of Plait does not know",
		"tiny actions":   "it has more than 1048576 actions and other parts",
		"no answer":      "it gave 0 answers to 1 events",
		"wrong number":   "it answered batch 1 with reply 6",
		"hangs up":       "it ended the Run stream",
	} {
		t.Run(fault, func(t *testing.T) {
			var process *Process
			var err error
			if strings.Contains(want, "Message") || strings.Contains(want, "exited") || fault == "many bytes" {
				process = start(t, sdk)
				err = tell(process, fault)
			} else {
				process = start(t, load(t, fake("raw", fault)))
				_, err = process.Handle([]routing.Timed{{Event: routing.Start{}}})
			}
			wantError(t, err, "plugin mine: ", want)
			if !errors.Is(process.Err(), err) || state(process.PID()) != "Z" {
				t.Errorf("afterwards, Err = %v and the state is %s", process.Err(), state(process.PID()))
			}
			wantError(t, tell(process, ""), want)
		})
	}
}

func TestAFloodOverSeveralBatchesIsBounded(t *testing.T) {
	events := slices.Repeat([]routing.Timed{{Event: routing.Start{}}}, 5*wire.MaxEvents)
	for i := 1; i < len(events); i += wire.MaxEvents {
		events[i].Event = routing.Message{Data: []byte("some bytes")}
	}
	program := load(t, fake("sdk"))
	program.maxHeld = 2 << 20
	_, err := start(t, program).Handle(events)
	wantError(t, err, "its answers to 768 events take more than 2 MiB")
}

func TestDeadline(t *testing.T) {
	const late = "it did not answer within 2s, so it hangs or was stopped"
	program := load(t, fake("sdk"))
	program.callTimeout = callTimeout
	t.Run("hangs", func(t *testing.T) {
		t.Parallel()
		wantError(t, tell(start(t, program), "hang"), late)
	})
	t.Run("prints for ever", func(t *testing.T) {
		t.Parallel()
		wantError(t, tell(start(t, program), "endless lines"), late)
	})
	t.Run("stopped while idle", func(t *testing.T) {
		t.Parallel()
		process := start(t, program)
		if err := syscall.Kill(process.PID(), syscall.SIGSTOP); err != nil {
			t.Fatal(err)
		}
		wantError(t, ending(t, process), late)
	})
}

func TestJunkAndFloodsReachTheLogAsBoundedText(t *testing.T) {
	var log logbook
	options := fake("sdk")
	options.Logger = log.logger()
	process := start(t, load(t, options))
	began := time.Now()
	if err := tell(process, "junk"); err != nil {
		t.Fatal(err)
	}
	log.await(t, `plugin=mine line="{\"@message\":1}"`)
	log.await(t, "/nowhere")
	if err := errors.Join(tell(process, "many lines"), tell(process, "")); err != nil {
		t.Fatal(err)
	}
	log.await(t, "plugin prints too much")
	process.Close()

	lines := strings.Split(log.String(), "\n")
	if limit := linesAtOnce + (linesPerSecond+1)*int(time.Since(began).Seconds()+2); len(lines) > limit {
		t.Errorf("%d lines logged, want at most %d", len(lines), limit)
	}
	for _, line := range lines {
		if len(line) > maxLine+200 || strings.Contains(line, `\x1b`) || strings.Contains(line, `\r`) {
			t.Errorf("logged %q", line)
		}
	}
	if got := strings.Count(log.String(), "redxxx") + strings.Count(log.String(), "=xxx"); got != 1 {
		t.Errorf("the long line gave %d entries, want 1", got)
	}
}

func TestWhatDoesNotStartIsNamed(t *testing.T) {
	dir := folder(t, 0o755)
	script := func(name, body string) Options {
		return Options{Name: "mine", Command: []string{write(t, dir, name, body)}}
	}
	greeting := func(name, line string) Options {
		return script(name, "#!/bin/sh\necho \""+line+"\"\nsleep 60\n")
	}
	for _, c := range []struct {
		options Options
		want    string
	}{
		{Options{Name: "mine", Command: []string{"true"}}, "it exited (exit status 0) before it served; a Plait plugin must call the SDK's Serve"},
		{script("fails", "#!/bin/sh\necho no licence >&2\nexit 4"), "it last printed: no licence"},
		{script("text", "hello"), "is no program for this machine"},
		{greeting("newer", "1|2|unix|x|grpc"), "it speaks plugin protocol version 2, and this Plait speaks version 1"},
		{greeting("core", "7|1|unix|x|grpc"), "go-plugin protocol version 7"},
		{greeting("netrpc", "1|1|unix|x|netrpc"), "it does not offer gRPC"},
		{greeting("tcp", "1|1|tcp|127.0.0.1:0|grpc"), "it must listen on a Unix socket in $PLUGIN_UNIX_SOCKET_DIR"},
		{greeting("elsewhere", "1|1|unix|"+dir+"/socket|grpc"), "it must listen on a Unix socket in"},
		{greeting("absent", "1|1|unix|$PLUGIN_UNIX_SOCKET_DIR/socket|grpc"), "it must listen on a Unix socket in"},
		{fake("raw", "other service"), "it does not serve plait.plugin.v1.Strategy"},
		{fake("raw", "bad setting"), "it declares a bad setting: bare is declared without a default"},
	} {
		_, err := load(t, c.options).Start(t.Context())
		wantError(t, err, "plugin mine: ", c.want)
	}

	for _, options := range []Options{greeting("silent", ""), script("junk", "#!/bin/sh\nexec cat /dev/zero"), fake("raw", "mute")} {
		program := load(t, options)
		program.startTimeout = 300 * time.Millisecond
		_, err := program.Start(t.Context())
		wantError(t, err, "it was not serving after 300ms")
	}

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := load(t, greeting("slow", "")).Start(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled start gave %v", err)
	}
}

// TestMain looks for goroutines that are left.
func TestACrashLoopLeavesNothing(t *testing.T) {
	dir, temp := folder(t, 0o755), folder(t, 0o755)
	t.Setenv("TMPDIR", temp)
	crashing := load(t, fake("sdk"))
	exiting := load(t, Options{Command: []string{write(t, dir, "exits", "#!/bin/sh\nsleep 60 &\nexit 1")}})
	unrunnable := load(t, Options{Command: []string{write(t, dir, "text", "hello")}})
	descriptors := func() int {
		open, _ := os.ReadDir("/proc/self/fd")
		return len(open)
	}
	before := descriptors()
	for range 5 {
		process := start(t, crashing)
		if err := syscall.Kill(process.PID(), syscall.SIGKILL); err != nil {
			t.Fatal(err)
		}
		wantError(t, ending(t, process), "it exited (signal: killed)")
		_, err := exiting.Start(t.Context())
		wantError(t, err, "exit status 1")
		_, err = unrunnable.Start(t.Context())
		wantError(t, err, "is no program")
	}
	eventually(t, "the descriptors are closed", func() bool { return descriptors() <= before })
	if left, _ := os.ReadDir(temp); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func BenchmarkRoundTrip(b *testing.B) {
	node := start(b, load(b, fake("sdk"))).Definition().New()
	node.Handle(0, routing.Start{})
	for b.Loop() {
		node.Handle(0, routing.TimerFired{})
	}
}

func BenchmarkStart(b *testing.B) {
	program := load(b, fake("sdk"))
	for b.Loop() {
		start(b, program).Close()
	}
}

func FuzzOutput(f *testing.F) {
	f.Add("1|1|unix|/nowhere/s/socket|grpc|\n")
	f.Add("\x1b[2J\xff\r\n" + strings.Repeat("x", 17*maxLine))
	f.Fuzz(func(t *testing.T, output string) {
		readLines(strings.NewReader(output), func(line []byte) {
			if text := printable(string(line)); len(line) > maxLine || strings.ContainsAny(text, "\x00\x1b\r\n") {
				t.Errorf("passed on %q", text)
			}
			if handshakeLine.Match(line) {
				if _, err := checkHandshake(string(line), "/nowhere", account{}); err == nil {
					t.Errorf("accepted %q", line)
				}
			}
		})
	})
}
