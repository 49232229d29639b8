package main

import (
	"context"
	"log/slog"

	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/plugins/host"
)

func loadProgram(p config.Plugin, log *slog.Logger) (*host.Program, error) {
	return host.Load(host.Options{Name: p.Name, Command: p.Command, Dir: p.Dir, SHA256: p.SHA256, User: p.User, Logger: log})
}

func loadPlugin(p config.Plugin, log *slog.Logger) (core.Plugin, error) {
	program, err := loadProgram(p, log)
	return hostedPlugin{program}, err
}

// hostedPlugin fits a host's program to the node, as neither package knows the other.
type hostedPlugin struct{ *host.Program }

func (p hostedPlugin) Start(ctx context.Context) (core.PluginProcess, error) {
	return p.Program.Start(ctx)
}
