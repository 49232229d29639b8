package main

import (
	"os"
	"testing"
)

func TestFindConfigPrefersFlagThenEnvironmentThenLocalFile(t *testing.T) {
	want := func(flag, path string) {
		t.Helper()
		if got := findConfig(flag); got != path {
			t.Errorf("found %q, want %q", got, path)
		}
	}
	t.Chdir(t.TempDir())
	t.Setenv("PLAIT_CONFIG", "")
	want("", "/etc/plait")
	if err := os.WriteFile("plait.hcl", nil, 0o600); err != nil {
		t.Fatal(err)
	}
	want("", "plait.hcl")
	t.Setenv("PLAIT_CONFIG", "env.hcl")
	want("", "env.hcl")
	want("flag.hcl", "flag.hcl")
}
