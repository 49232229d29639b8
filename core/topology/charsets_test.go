package topology

import (
	"strconv"
	"strings"
	"testing"
)

func TestADeclaredCharacterSetIsReadOrRefused(t *testing.T) {
	text, err := readText(strings.NewReader(`<?xml version="1.0" encoding="Shift_JIS"?>` + "\x93\x8c\x8b\x9e"))
	if err != nil {
		t.Fatal(err)
	}
	if strconv.IntSize == 64 && !strings.HasSuffix(text, "東京") {
		t.Errorf("read %q", text)
	}
	if strconv.IntSize == 32 && requireUTF8(text) == nil {
		t.Errorf("read %q, with no table for it", text)
	}
}
