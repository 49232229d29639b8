package main

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/config"
)

// packagedUnit reads the unit's file into what "systemctl show" would say of it.
func packagedUnit(t *testing.T) unit {
	t.Helper()
	content, err := os.ReadFile("../../configs/plait.service")
	if err != nil {
		t.Fatal(err)
	}
	u := unit{}
	for line := range strings.Lines(string(content)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		u[name] = strings.TrimSpace(u[name] + " " + value)
	}
	return u
}

// loadAsSystemConfig gives a config the defaults that it would have in /etc/plait.
func loadAsSystemConfig(t *testing.T, text string) (*config.Config, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "plait.hcl")
	if !strings.Contains(text, "state_dir") {
		text += "\nstate_dir = \"/etc/plait\""
	}
	if err := os.WriteFile(path, []byte(text+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(path)
	c.Identity = config.Identity{}
	return c, err
}

func TestPathsThatTheUnitKeepsFromTheNodeAreNamed(t *testing.T) {
	for _, c := range []struct {
		config string
		dropIn unit
		want   string
	}{
		{``, nil, ""},
		{`admin { socket = "/run/plait.sock" }`, nil, "admin.socket: plait.service cannot write to /run/plait.sock; move it to /run/plait,"},
		{`admin { socket = "/var/tmp/plait.sock" }`, nil, "cannot see"},
		{`state_dir = "/var/lib/plaited"`, nil, "state_dir: plait.service cannot write"},
		{`state_dir = "/srv/plait"`, unit{"ReadWritePaths": "/etc/plait -/srv"}, ""},
		{`state_dir = "/srv/plait"`, unit{"ProtectSystem": "full"}, ""},
		{`authority { dir = "/home/me/ca" }`, nil, "authority.dir: plait.service cannot see /home/me/ca; move it to /var/lib/plait/ca"},
		{`authority { dir = "/home/me/ca" }`, unit{"ProtectHome": "read-only"}, "cannot write"},
		{`authority { dir = "/home/me/ca" }`, unit{"ProtectHome": "tmpfs", "BindPaths": "/mnt/ca:/home/me/ca:rbind"}, ""},
		{`plugin "mine" { command = ["python3", "/root/mine.py"] }`, nil, "plugin mine: plait.service cannot see /root/mine.py"},
		{`plugin "mine" { command = ["/opt/mine"] }`, nil, ""},
	} {
		loaded, err := loadAsSystemConfig(t, c.config)
		if err != nil {
			t.Fatal(err)
		}
		u := packagedUnit(t)
		maps.Copy(u, c.dropIn)
		if got := u.obstacles(loaded); len(got) != min(len(c.want), 1) || !strings.Contains(strings.Join(got, ""), c.want) {
			t.Errorf("%s with %v: got %q, want %q", c.config, c.dropIn, got, c.want)
		}
		if got := unit(nil).obstacles(loaded); got != nil {
			t.Errorf("%s with no unit: got %q", c.config, got)
		}
	}
}

func TestTheUnitAllowsEveryPathThatIsSuggested(t *testing.T) {
	suggestions := map[string]string{}
	for _, mistake := range []string{"authority {}", `admin { socket = "/` + strings.Repeat("d", 200) + `" }`} {
		_, err := loadAsSystemConfig(t, mistake)
		if err == nil {
			t.Fatalf("%s is no mistake", mistake)
		}
		suggestions[mistake] = err.Error()
	}
	for _, pattern := range []string{"README.md", "docs/*.md", "configs/*.hcl"} {
		files, _ := filepath.Glob("../../" + pattern)
		for _, file := range files {
			content, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			suggestions[file] = string(content)
		}
	}
	u, seen := packagedUnit(t), map[string]bool{}
	setting := regexp.MustCompile(`\b(state_dir|dir|socket|passphrase_file|ca|cert|key|command) *= *\[?"(/[^"]*)"`)
	for where, text := range suggestions {
		for _, match := range setting.FindAllStringSubmatch(text, -1) {
			name, path := match[1], match[2]
			seen[name] = true
			if u.hides(path) || (name == "socket" || strings.HasSuffix(name, "dir")) && !u.writes(path) {
				t.Errorf("%.40s suggests %s, which the unit does not allow", where, match[0])
			}
		}
	}
	if !seen["socket"] || !seen["dir"] || !seen["state_dir"] {
		t.Errorf("only these settings were found: %v", seen)
	}
}
