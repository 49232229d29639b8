package admin

import (
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// socketPath is short, as one under t.TempDir may not be.
func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "admin")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "plait.sock")
}

func TestDeletedSocketIsBoundAgain(t *testing.T) {
	path := socketPath(t)
	socket, err := Listen(path)
	if err != nil {
		t.Fatal(err)
	}
	s := &Server{http: NewHTTP(nil, slog.New(slog.DiscardHandler))}
	defer s.http.Close()
	s.Serve(socket)
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	s.Step()
	conn, err := net.Dial("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	_ = conn.Close()
}

func TestListenLeavesAFileAlone(t *testing.T) {
	path := socketPath(t)
	if err := os.WriteFile(path, []byte("notes"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Listen(path)
	if text, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), "no socket") || string(text) != "notes" {
		t.Errorf("got %v, and the file holds %q", err, text)
	}
}
