package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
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

func TestAManPageKeepsTextAsText(t *testing.T) {
	cmd := &cobra.Command{
		Use: "tool FILE", Short: "Do it", Example: "  tool 'a' ~/b",
		Long: "One \\fB line\n.so another ±\n\nA table:\n  a   b\nThe end.",
	}
	cmd.Flags().StringP("out", "o", "here", "the `folder` to fill")
	cmd.Flags().Bool("secret", false, "")
	cmd.Flag("secret").Hidden = true
	_, got, _ := strings.Cut(manPage(cmd, time.Time{}), ".SH NAME\n")
	want := `tool \- Do it
.SH SYNOPSIS
\fBtool FILE [flags]\fR
.SH DESCRIPTION
One \efB line
\&.so another \[u00B1]
.PP
A table:
.EX
  a   b
.EE
The end.
.SH OPTIONS
.TP
\fB\-h\fR, \fB\-\-help\fR
help for tool
.TP
\fB\-o\fR, \fB\-\-out\fR \fIfolder\fR
the folder to fill (default here)
.SH EXAMPLE
.EX
  tool \(aqa\(aq \(ti/b
.EE
`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestManualIsDatedForAReproducibleBuild(t *testing.T) {
	dir := t.TempDir()
	for epoch, want := range map[string]int{"4102444800": exitDone, "soon": exitFailed} {
		t.Setenv("SOURCE_DATE_EPOCH", epoch)
		if code := execute(t.Context(), []string{"manual", dir}, nil, io.Discard, io.Discard); code != want {
			t.Errorf("%s: exit code %d, want %d", epoch, code, want)
		}
	}
	if page, _ := os.ReadFile(filepath.Join(dir, "plait.1")); !strings.HasPrefix(string(page), ".TH PLAIT 1 2100-01-01 ") {
		t.Errorf("the page starts %.40q", page)
	}
}
