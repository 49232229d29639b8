package main

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/config"
)

// systemConfig is the config that plait.service runs.
const systemConfig = "/etc/plait"

// unit has the properties of plait.service, its drop-ins included.
type unit map[string]string

// unitFor returns the unit that runs the config at path, or nil if none does.
func unitFor(ctx context.Context, path string) unit {
	if path, _ = filepath.Abs(path); path != systemConfig && (filepath.Dir(path) != systemConfig || filepath.Ext(path) != ".hcl") {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	shown, _ := exec.CommandContext(ctx, "systemctl", "show", "plait.service").Output() // a machine need not have systemd
	u := unit{}
	for line := range strings.Lines(string(shown)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		u[name] = value
	}
	if u["LoadState"] != "loaded" {
		return nil
	}
	return u
}

// startCommand returns the command line that starts the node in a folder.
func startCommand(ctx context.Context, folder string) string {
	if unitFor(ctx, folder) != nil {
		return "systemctl enable --now plait"
	}
	return "plait run -c " + shellWords(folder)
}

// warnOfSandbox explains why a path that works in a shell fails under the unit.
func warnOfSandbox(cmd *cobra.Command, c *config.Config) {
	for _, warning := range unitFor(cmd.Context(), c.Path).obstacles(c) {
		printWarning(cmd, "%s", warning)
	}
}

// obstacles lists the paths of a config that the unit keeps from the node.
func (u unit) obstacles(c *config.Config) (warnings []string) {
	type use struct {
		setting, path, instead string
		writes                 bool
	}
	uses := []use{
		{"state_dir", c.StateDir, "/var/lib/plait", true},
		{"authority.dir", c.Authority.Dir, "/var/lib/plait/ca", true},
		{"authority.passphrase_file", c.Authority.PassphraseFile, systemConfig, false},
		{"identity.ca", c.Identity.CA, systemConfig, false},
		{"identity.cert", c.Identity.Cert, systemConfig, false},
		{"identity.key", c.Identity.Key, systemConfig, false},
	}
	if filepath.Dir(c.Admin.Socket) != c.StateDir {
		uses = append(uses, use{"admin.socket", c.Admin.Socket, "/run/plait", true})
	}
	for _, p := range c.Plugins {
		for _, word := range p.Command {
			uses = append(uses, use{"plugin " + p.Name, word, "/usr/local/lib/plait", false})
		}
	}
	for _, use := range uses {
		path := use.path
		if target, err := filepath.EvalSymlinks(path); err == nil {
			path = target
		}
		switch {
		case !filepath.IsAbs(use.path):
		case u.hides(path):
			warnings = append(warnings, fmt.Sprintf("%s: plait.service cannot see %s; move it to %s", use.setting, path, use.instead))
		case use.writes && !u.writes(path):
			warnings = append(warnings, fmt.Sprintf(`%s: plait.service cannot write to %s; move it to %s, or allow it with "systemctl edit plait"`, use.setting, path, use.instead))
		}
	}
	return warnings
}

func (u unit) hides(path string) bool {
	if within(path, slices.Concat(u.paths("BindPaths", "/"), u.paths("BindReadOnlyPaths", "/"))...) {
		return false
	}
	return (u["ProtectHome"] == "yes" || u["ProtectHome"] == "tmpfs") && within(path, "/home", "/root", "/run/user") ||
		u["PrivateTmp"] == "yes" && within(path, "/tmp", "/var/tmp")
}

func (u unit) writes(path string) bool {
	return u["ProtectSystem"] != "strict" || within(path, slices.Concat(
		u.paths("ReadWritePaths", "/"), u.paths("BindPaths", "/"), u.paths("StateDirectory", "/var/lib"), u.paths("RuntimeDirectory", "/run"))...)
}

// paths returns the paths in a property, beneath base. One may start with "-" or "+",
// and a bind mount has the form SOURCE:TARGET:OPTIONS.
func (u unit) paths(property, base string) (paths []string) {
	for word := range strings.FieldsSeq(u[property]) {
		parts := strings.Split(strings.TrimLeft(word, "-+"), ":")
		paths = append(paths, filepath.Join(base, parts[min(1, len(parts)-1)]))
	}
	return paths
}

func within(path string, folders ...string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool {
		rest, err := filepath.Rel(folder, path)
		return err == nil && filepath.IsLocal(rest)
	})
}
