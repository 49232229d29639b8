package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	cmap "github.com/orcaman/concurrent-map"
	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/strategies"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run a node",
		Long: `Run a node in the foreground, and log to stderr. SIGHUP reloads its config.
SIGTERM or Ctrl-C tells the neighbours, removes the device and stops.`,
		Example: "  sudo plait run -c /etc/plait\n  sudo plait run -c laptop --watch",
		Args:    cobra.NoArgs,
	}
	path := addConfigFlag(cmd)
	watch := cmd.Flags().Bool("watch", false, "reload whenever the config, the credentials or a plugin change")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		tuneProcess()
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		defer signal.Stop(hangups)

		c, err := config.Load(findConfig(*path))
		if err != nil {
			_, unresolved := c.Resolve(strategies.BuiltIn())
			return config.Join(err, unresolved)
		}
		if os.Getenv("NOTIFY_SOCKET") != "" {
			warnOfSandbox(cmd, c)
		}
		node, err := core.Start(cmd.Context(), c, core.Options{
			Strategies: strategies.BuiltIn(),
			LoadPlugin: loadPlugin,
			Watch:      *watch,
			Log:        cmd.ErrOrStderr(),
			Version:    version(),
		})
		if err != nil {
			return err
		}
		ctx, stop := context.WithCancel(cmd.Context())
		defer stop()
		go serveSignals(ctx, node, hangups)
		return node.Run(ctx)
	}
	return cmd
}

// tuneProcess sets what is the whole process's, and so not a node's to set.
func tuneProcess() {
	if os.Getenv("GOGC") == "" {
		// Forwarding allocates nothing, so a smaller heap costs few collections.
		debug.SetGCPercent(50)
	}
	// Protoactor makes 1,024 of these maps at its start, and a node has few actors.
	cmap.SHARD_COUNT = 1
}

// serveSignals answers SIGHUP, and keeps systemd informed if that started the node.
func serveSignals(ctx context.Context, node *core.Node, hangups <-chan os.Signal) {
	tell := func(state string) { _, _ = daemon.SdNotify(false, state) } // nobody need be listening
	var watchdog <-chan time.Time
	if interval, _ := daemon.SdWatchdogEnabled(false); interval > 0 {
		watchdog = time.Tick(interval / 3)
	}
	tell(daemon.SdNotifyReady)
	for {
		select {
		case <-ctx.Done():
			tell(daemon.SdNotifyStopping)
			return
		case <-hangups:
			tell(fmt.Sprintf("%s\n%s", daemon.SdNotifyReloading, daemon.SdNotifyMonotonicUsec()))
			_, _ = node.Reload(ctx, core.ReloadOptions{}) // which logs its outcome
			tell(daemon.SdNotifyReady)
		case <-watchdog:
			// Status takes the lock of every part, so a node that is stuck stays silent.
			tell(fmt.Sprintf("%s\nSTATUS=%d members in reach", daemon.SdNotifyWatchdog, node.Status().Members))
		}
	}
}
