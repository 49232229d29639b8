package main

import (
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestMain puts this test binary in PATH as "plait", and as the plugin "plait-gossip".
func TestMain(m *testing.M) {
	// The race detector would otherwise hold each command for a second as it exits.
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	testscript.Main(m, map[string]func(){
		"plait":         main,
		"plait-gossip":  serveGossip,
		"plait-planted": servePlanted,
	})
}

// TestScripts runs testdata/script. Beside the usual commands, "exits N
// COMMAND..." runs one that must fail with that exit code, and "await PATTERN
// COMMAND..." runs one until it succeeds with output that matches.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"await": func(ts *testscript.TestScript, _ bool, args []string) {
				pattern, deadline := regexp.MustCompile(args[0]), time.Now().Add(30*time.Second)
				for ts.Exec(args[1], args[2:]...) != nil || !pattern.MatchString(ts.ReadFile("stdout")) {
					if time.Now().After(deadline) {
						ts.Fatalf("the output never matched %s", pattern)
					}
					time.Sleep(20 * time.Millisecond)
				}
			},
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				err := ts.Exec(args[1], args[2:]...)
				if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
					ts.Fatalf("want exit status %s, got %v", args[0], err)
				}
			},
		},
	})
}
