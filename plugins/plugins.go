// Package plugins turns a routing strategy into a program that Plait can run.
//
// Write the strategy against [routing.Strategy], exactly as a built-in one, and
// serve it from main:
//
//	func main() {
//		plugins.Serve(routing.Definition{Name: "mine", New: newStrategy})
//	}
//
// What the program prints goes to the node's log. "plait plugin new" writes a
// working one to start from.
package plugins

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/internal/pb"
	"github.com/plait-mesh/plait/plugins/internal/wire"
)

// Serve runs the strategy for the Plait that started this process, and ends the
// process when Plait is done with it. Started by hand, it says how to use the
// program and exits with status 1.
//
// The simulator runs all its nodes in one process, so a strategy keeps its
// state in what New returns, never in package variables.
func Serve(definition routing.Definition) {
	if definition.New == nil {
		exit("plugins.Serve: the definition of %q has no New function", definition.Name)
	}
	if os.Getenv(wire.Handshake.MagicCookieKey) != wire.Handshake.MagicCookieValue {
		exit("This is %q, a routing strategy for Plait. Name it in a plugin block of a config, or try:\n\n  plait plugin test -- %s",
			definition.Name, os.Args[0])
	}
	plugin.Serve(&plugin.ServeConfig{
		HandshakeConfig: wire.Handshake,
		Plugins: plugin.PluginSet{wire.Service: registration{
			server: &server{definition: definition, stdout: os.Stdout, stderr: os.Stderr},
		}},
		Logger: hclog.New(&hclog.LoggerOptions{Level: hclog.Error, DisableTime: true}),
		GRPCServer: func(options []grpc.ServerOption) *grpc.Server {
			return grpc.NewServer(append(options,
				grpc.MaxRecvMsgSize(wire.MaxBytes),
				grpc.StaticStreamWindowSize(wire.Window),
				grpc.StaticConnWindowSize(wire.Window),
			)...)
		},
	})
	exit("plugins.Serve: the server stopped")
}

func exit(format string, args ...any) {
	fmt.Fprintf(os.Stderr, format+"\n", args...)
	os.Exit(1)
}

// registration is the serving half of go-plugin's interface.
type registration struct {
	plugin.NetRPCUnsupportedPlugin
	server *server
}

func (r registration) GRPCServer(_ *plugin.GRPCBroker, s *grpc.Server) error {
	pb.RegisterStrategyServer(s, r.server)
	return nil
}

func (registration) GRPCClient(context.Context, *plugin.GRPCBroker, *grpc.ClientConn) (any, error) {
	return nil, errors.ErrUnsupported
}
