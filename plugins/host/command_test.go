package host

import (
	"strings"
	"testing"
)

func FuzzInterpreterLine(f *testing.F) {
	for _, script := range []string{"#!/bin/sh\n", "#! /usr/bin/env\tpython3 -u\r\n", "#!", "#!command.go", "\x7fELF"} {
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script string) {
		c := command{dir: "."}
		if c.inspect(strings.NewReader(script)) != nil {
			return
		}
		found := len(c.interpreter) > 0
		if found != strings.HasPrefix(script, "#!") || found && (len(c.interpreter) > 2 || !isFile(c.interpreter[0])) {
			t.Errorf("the interpreter is %q", c.interpreter)
		}
	})
}
