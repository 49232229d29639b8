package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestManualWritesAPageForEachVisibleCommand(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "man1")
	var stderr strings.Builder
	if code := execute(t.Context(), []string{"manual", dir}, nil, io.Discard, &stderr); code != exitDone {
		t.Fatalf("exit code %d: %s", code, &stderr)
	}
	for _, command := range rootCommand().Commands() {
		page, _ := os.ReadFile(filepath.Join(dir, "plait-"+command.Name()+".1"))
		if documented := strings.Contains(string(page), ".SH SYNOPSIS"); documented == command.Hidden {
			t.Errorf("%s is hidden: %v, and has a page: %v", command.Name(), command.Hidden, documented)
		}
	}
}
