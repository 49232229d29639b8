package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/skip2/go-qrcode"
)

func TestAQRCodeIsBlackOnWhiteOrElseExplained(t *testing.T) {
	const text = "[Interface]\nAddress = 10.98.0.2/32\n"
	picture, err := drawQRCode(text, 80)
	if err != nil {
		t.Fatal(err)
	}
	var dark [][]bool
	for _, line := range regexp.MustCompile("(?m)^\x1b\\[38;5;16;48;5;231m(.*)\x1b\\[0m$").FindAllStringSubmatch(picture, -1) {
		var upper, lower []bool
		for _, cell := range line[1] {
			upper, lower = append(upper, strings.ContainsRune("█▀", cell)), append(lower, strings.ContainsRune("█▄", cell))
		}
		dark = append(dark, upper, lower)
	}
	code, _ := qrcode.New(text, qrcode.Low)
	want := code.Bitmap()
	if want = append(want, make([]bool, len(want))); !slices.EqualFunc(dark, want, slices.Equal) {
		t.Errorf("this is not the code:\n%s", picture)
	}

	if _, err := drawQRCode(text, 20); err == nil || !strings.Contains(err.Error(), "the terminal has 20") {
		t.Errorf("in a narrow terminal: %v", err)
	}
	if _, err := drawQRCode(strings.Repeat(text, 100), 0); err == nil || !strings.Contains(err.Error(), "does not fit") {
		t.Errorf("with a long file: %v", err)
	}
}
