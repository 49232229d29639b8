package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/go-plugin"
	"github.com/hashicorp/go-plugin/runner"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/plait-mesh/plait/plugins/internal/pb"
	"github.com/plait-mesh/plait/plugins/internal/wire"
)

const (
	maxDefinition = 256 << 10 // bytes
	maxHeaders    = 16 << 10  // bytes of gRPC metadata, error texts included
)

var errNoPlugin = errors.New("a Plait plugin must call the SDK's Serve")

// Start runs the pinned bytes, and returns once the plugin has described
// itself, which may take it 5 s. ctx bounds the start, not the process's life.
func (p *Program) Start(ctx context.Context) (*Process, error) {
	c := &child{program: p, exited: make(chan struct{})}
	c.ctx, c.kill = context.WithCancelCause(context.Background())
	process := &Process{child: c, client: newClient(c), done: make(chan struct{})}

	late := fmt.Errorf("it was not serving after %v; %w", p.startTimeout, errNoPlugin)
	ctx, cancel := context.WithTimeoutCause(ctx, p.startTimeout, late)
	defer cancel()
	disarm := context.AfterFunc(ctx, func() { c.kill(context.Cause(ctx)) })
	err := process.connect()
	if !disarm() && err == nil {
		err = context.Cause(ctx)
	}
	c.removeStage()
	if err == nil {
		go process.watch()
		return process, nil
	}
	if c.pid == 0 {
		c.kill(err)
		return nil, p.blame(err)
	}
	process.broken(err)
	process.client.Kill()
	return nil, p.blame(c.startFailure())
}

// startFailure says why a process that ran never came to serve.
func (c *child) startFailure() error {
	err, words := context.Cause(c.ctx), c.words.String()
	if !errors.Is(err, errExited) {
		return fmt.Errorf("%w%s", err, words)
	}
	err = fmt.Errorf("%w before it served; %w%s", err, errNoPlugin, words)
	command := c.program.command
	var needs []string
	if len(command.interpreter) > 0 && command.file != "" {
		needs = append(needs, filepath.Dir(command.file))
	}
	if len(command.args) > 0 || command.file == "" {
		needs = append(needs, command.dir)
	}
	for _, folder := range needs {
		if advice := c.program.user.advice(folder); advice != "" {
			return fmt.Errorf("%w (if it needs other files, %s)", err, advice)
		}
	}
	return err
}

func newClient(c *child) *plugin.Client {
	return plugin.NewClient(&plugin.ClientConfig{
		HandshakeConfig:  wire.Handshake,
		Plugins:          plugin.PluginSet{},
		AllowedProtocols: []plugin.Protocol{plugin.ProtocolGRPC},
		SkipHostEnv:      true,
		Logger:           hclog.NewNullLogger(),
		UnixSocketConfig: &plugin.UnixSocketConfig{TempDir: c.program.tempDir()},
		RunnerFunc: func(_ hclog.Logger, template *exec.Cmd, dir string) (runner.Runner, error) {
			c.stage, c.environment = stage(dir), template.Env
			return c, nil
		},
		GRPCDialOptions: []grpc.DialOption{
			grpc.WithDefaultCallOptions(grpc.ForceCodecV2(wire.Codec())),
			grpc.WithStaticStreamWindowSize(wire.Window),
			grpc.WithStaticConnWindowSize(wire.Window),
			grpc.WithMaxHeaderListSize(maxHeaders),
			grpc.WithStreamInterceptor(onlyRun),
			grpc.WithNoProxy(),
			grpc.WithContextDialer(c.dial),
		},
	})
}

// onlyRun keeps go-plugin from opening its own streams. We have no use for
// them, and its broker would start a goroutine for whatever a plugin sent.
func onlyRun(ctx context.Context, d *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, options ...grpc.CallOption) (grpc.ClientStream, error) {
	if method != pb.Strategy_Run_FullMethodName {
		return nil, status.Error(codes.Unimplemented, method)
	}
	return open(ctx, d, conn, method, options...)
}

// connect starts the child, asks for its definition and opens its stream.
func (p *Process) connect() error {
	connection, err := p.client.Client()
	if err != nil {
		return err
	}
	strategy := pb.NewStrategyClient(connection.(*plugin.GRPCClient).Conn)
	described, err := strategy.Describe(p.child.ctx, &pb.DescribeRequest{LastAction: wire.LastAction}, grpc.MaxCallRecvMsgSize(maxDefinition))
	if status.Code(err) == codes.Unimplemented {
		return fmt.Errorf("it does not serve %s; %w", pb.Strategy_ServiceDesc.ServiceName, errNoPlugin)
	}
	if err != nil {
		return err
	}
	p.definition = wire.DecodeDefinition(described)
	p.definition.Name = cmp.Or(p.child.program.name, described.Name)
	p.definition.Summary = printable(described.Summary)
	p.definition.New = p.newInstance
	for _, setting := range p.definition.Settings {
		if err := setting.Check(setting.Default); err != nil {
			return fmt.Errorf("it declares a bad setting: %s", printable(err.Error()))
		}
	}
	p.stream, err = strategy.Run(p.child.ctx, grpc.MaxCallRecvMsgSize(wire.MaxBytes))
	return err
}

// broken ends the process after a failed call. A connection that breaks is
// mostly the sign of an exit, whose status says more, so it waits a little.
func (p *Process) broken(err error) {
	s, fromGRPC := status.FromError(err)
	if !fromGRPC {
		p.child.kill(err)
		return
	}
	if s.Code() == codes.Unavailable {
		select {
		case <-p.child.ctx.Done():
		case <-time.After(2 * p.child.program.drainTime):
		}
	}
	text := printable(strings.TrimPrefix(s.Message(), "grpc: "))
	if s.Code() == codes.ResourceExhausted {
		p.child.kill(fmt.Errorf("its reply is too large: %s", text))
		return
	}
	p.child.kill(fmt.Errorf("a call to it failed: %s", text))
}
