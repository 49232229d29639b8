package main

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"log"
	"log/slog"
	"maps"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/transport/identity"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check a config, its credentials and its stored state",
		Long: `Check a config, its credentials and its stored state, and print the main settings
in force. Each plugin is started, and those in use get a trial run with a made-up
neighbour. No port or device is opened, so this is safe beside a running node.`,
		Example: `  plait check -c /etc/plait
  plait check -c laptop/plait.hcl`,
		Args: cobra.NoArgs,
	}
	path := addConfigFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := resolveConfig(cmd.Context(), findConfig(*path), nil)
		if err != nil {
			return err
		}
		defer c.close()
		warnOfSandbox(cmd, c.Config)
		credentials, err := identity.Load(c.Identity.CA, c.Identity.Cert, c.Identity.Key)
		if err != nil {
			return err
		}
		ofState, err := core.CheckState(c.Config, credentials)
		if err != nil {
			return err
		}
		ofPlugins, err := checkPlugins(cmd, c.Config, credentials)
		if err != nil {
			return err
		}
		for _, warning := range slices.Concat(c.Ignored(), ofState, ofPlugins, configWarnings(c.Config, credentials.Certificate, time.Now())) {
			printWarning(cmd, "%s", warning)
		}
		warnOfOtherFiles(cmd, control.Client{Socket: c.Admin.Socket}, findConfig(*path))
		return printConfigSummary(cmd.OutOrStdout(), c, credentials)
	}
	return cmd
}

// checkPlugins shows what they printed only if one fails, as that has its stack.
func checkPlugins(cmd *cobra.Command, c *config.Config, credentials *identity.Credentials) ([]string, error) {
	var printed bytes.Buffer
	warnings, err := core.CheckPlugins(cmd.Context(), c, credentials, loadPlugin, slog.New(pluginEcho{log.New(&printed, "", 0)}))
	if err != nil {
		_, _ = printed.WriteTo(cmd.ErrOrStderr())
	}
	return warnings, err
}

// configWarnings lists what is allowed, but probably not meant.
func configWarnings(c *config.Config, cert *identity.Certificate, now time.Time) []string {
	var warnings []string
	if err := cert.ValidAt(now); err != nil {
		warnings = append(warnings, err.Error())
	} else if cert.NotAfter.Sub(now) < cert.Notice() {
		warnings = append(warnings, fmt.Sprintf(`the certificate of %s expires at %s; renew it with %q`, cert.Name, cert.NotAfter.Format(time.RFC3339), cert.RenewCommand()))
	}
	if info, err := os.Stat(c.Identity.Key); err == nil && info.Mode()&0o004 != 0 && runtime.GOOS != "windows" {
		warnings = append(warnings, fmt.Sprintf("every user can read %s; set its mode to 0600", c.Identity.Key))
	}
	if slices.ContainsFunc(c.Peers, func(p config.Peer) bool { return p.Name == cert.Name }) {
		warnings = append(warnings, fmt.Sprintf("peer %q is this node itself", cert.Name))
	}
	if len(c.Listen) == 0 && len(c.Peers) == 0 && !c.Discovery.LAN {
		warnings = append(warnings, "the node neither listens nor has a peer to dial, so it will have no link")
	}
	for _, p := range c.Plugins {
		if !slices.ContainsFunc(c.Strategies, func(s config.Strategy) bool { return s.Name == p.Name }) {
			warnings = append(warnings, fmt.Sprintf("plugin %q is not in use; add strategy %[1]q {}, or remove its block", p.Name))
		}
	}
	return warnings
}

func printConfigSummary(w io.Writer, c *resolvedConfig, credentials *identity.Credentials) error {
	table := newTextTable(w)
	table.row(c.Path + " is valid.")
	row := func(name string, words ...string) {
		table.row("  "+name, cmp.Or(strings.Join(words, " "), "none"))
	}
	row("node", describeCertificate(credentials.Certificate))
	row("trusts", credentials.Trust.Issuers()...)
	row("listen", c.Listen...)
	switch i := c.Interface; i.Mode {
	case config.ModeTUN:
		row("interface", fmt.Sprintf("tun %s, mtu %d", i.Name, i.MTU))
	case config.ModeUserspace:
		row("interface", fmt.Sprintf("userspace, mtu %d", i.MTU))
	default:
		row("interface")
	}
	for _, p := range c.Peers {
		row("peer", p.Name, "at", p.Address+describeTerms(p.Cost, p.Backup))
	}
	for _, u := range c.Uplinks {
		row("uplink", u.Name, "on", u.Interface+describeTerms(u.Cost, u.Backup))
	}
	for _, t := range c.Traffic {
		row("traffic", t.Name+":", string(t.Paths), "by", cmp.Or(t.Strategy, "the usual order"))
	}
	if c.Exit != nil {
		row("exit", "via", strings.Join(c.Exit.Via, ", "))
	}
	if c.NoRelay {
		row("relay", "off")
	}
	for _, s := range c.Strategies {
		words := []string{s.Name}
		for _, name := range slices.Sorted(maps.Keys(c.settings[s.Name])) {
			words = append(words, fmt.Sprintf("%s=%v", name, c.settings[s.Name][name]))
		}
		row("strategy", words...)
	}
	if c.Firewall == nil {
		row("firewall", "off")
	} else {
		row("firewall", fmt.Sprintf("on, allow rules: %d", len(c.Firewall.Allow)))
	}
	if p, _ := core.StoredPolicy(c.Config, credentials.Trust); p != nil && !c.NoPolicy { // CheckState has told of any error
		row("policy", fmt.Sprintf(`number %d adds to these; see "plait policy show"`, p.Number))
	}
	if w := c.WireGuard; w != nil {
		row("wireguard", commaList(w.Networks), "on", w.Listen+", dialled as", w.Endpoint)
	}
	row("socket", c.Admin.Socket)
	return table.flush()
}

func describeTerms(cost time.Duration, backup bool) (text string) {
	if cost > 0 {
		text += fmt.Sprint(", cost ", cost)
	}
	if backup {
		text += ", backup"
	}
	return text
}
