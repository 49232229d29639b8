package resolved

import (
	"strings"
	"testing"
)

func TestTheBusIsTheFirstSocketFileNamed(t *testing.T) {
	for addresses, want := range map[string]string{
		"":                                 defaultSocket,
		"unix:guid=00,path=/host/my%20bus": "/host/my bus",
		"unix:abstract=a;unix:path=/b;unix:path=/c": "/b",
		"tcp:host=localhost,path=/a":                "",
		"unix:path=":                                "",
		"unix:path=%":                               "",
	} {
		if got, err := socketPath(addresses); got != want || (err == nil) != (want != "") {
			t.Errorf("%q gives %q, %v", addresses, got, err)
		}
	}
}

func FuzzSocketPath(f *testing.F) {
	f.Add("tcp:host=a;unix:guid=00,path=/a%20b")
	f.Fuzz(func(t *testing.T, addresses string) {
		if path, err := socketPath(addresses); err == nil && addresses != "" && (path == "" || !strings.Contains(addresses, "path=")) {
			t.Errorf("it gives %q", path)
		}
	})
}
