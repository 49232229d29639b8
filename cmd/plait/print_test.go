package main

import (
	"io"
	"strings"
	"testing"
)

func TestATableIsAlignedPlainTextWithoutTrailingSpaces(t *testing.T) {
	var out strings.Builder
	table := newTextTable(&out)
	table.row("NAME", "ERROR")
	table.row("laptop", "")
	table.row("a", "one\ttwo\n\x1b[2J")
	if err := table.flush(); err != nil {
		t.Fatal(err)
	}
	if want := "NAME    ERROR\nlaptop\na       one two  [2J\n"; out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
}

func TestATableThatCannotBeWrittenIsAnError(t *testing.T) {
	reader, writer := io.Pipe()
	reader.Close()
	table := newTextTable(writer)
	table.row("lost")
	if table.flush() == nil {
		t.Error("flush hid the failure")
	}
}
