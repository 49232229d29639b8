//go:build linux

package host

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins"
	"github.com/plait-mesh/plait/plugins/internal/pb"
	"github.com/plait-mesh/plait/plugins/internal/wire"
)

// TestMain lets the test binary stand in for plugins, and for a daemon.
func TestMain(m *testing.M) {
	switch os.Args[min(1, len(os.Args)-1)] {
	case "sdk":
		plugins.Serve(routing.Definition{
			Name: "puppet", Summary: "does as it is told",
			Settings: []routing.Setting{{Name: "depth", Default: routing.Int(3), Min: routing.Int(1)}},
			New:      func() routing.Strategy { return new(puppet) },
		})
	case "raw":
		serveRaw(os.Args[2])
	case "daemon":
		hostForever(os.Args[2:])
	}
	goleak.VerifyTestMain(m)
}

// puppet obeys the text of each message, and else answers with its count of events.
type puppet struct{ events int }

func (p *puppet) Close() error {
	fmt.Println("closed after", p.events)
	return nil
}

func (p *puppet) Handle(_ time.Duration, event routing.Event) []routing.Action {
	p.events++
	message, _ := event.(routing.Message)
	switch string(message.Data) {
	case "hang":
		time.Sleep(time.Hour)
	case "panic":
		panic("as told")
	case "crash":
		go panic("in a goroutine")
		time.Sleep(time.Hour)
	case "exit":
		fmt.Println("goodbye")
		os.Exit(3)
	case "nil action":
		return []routing.Action{nil}
	case "many bytes":
		return repeat(routing.Send{To: 1, Data: make([]byte, routing.MaxMessage)}, 130)
	case "some bytes":
		return repeat(routing.Send{To: 1, Data: make([]byte, routing.MaxMessage)}, 3)
	case "junk":
		fmt.Fprintln(os.Stderr, `{"@message":1}`)
		fmt.Println("\x1b[2J\xff\rred" + strings.Repeat("x", 100_000))
		fmt.Println("1|1|unix|/nowhere|grpc")
	case "many lines":
		fmt.Print(strings.Repeat("chatter\n", 50_000))
	case "endless lines":
		for lines := strings.Repeat("chatter "+strings.Repeat(".", 500)+"\n", 100); ; {
			fmt.Print(lines)
		}
	}
	return []routing.Action{routing.Publish{Data: []byte(strconv.Itoa(p.events))}}
}

func repeat(action routing.Action, count int) []routing.Action {
	actions := make([]routing.Action, count)
	for i := range actions {
		actions[i] = action
	}
	return actions
}

// raw speaks the protocol without the SDK, and with one fault.
type raw struct {
	pb.UnimplementedStrategyServer
	fault string
}

func serveRaw(fault string) {
	path := filepath.Join(os.Getenv("PLUGIN_UNIX_SOCKET_DIR"), "socket")
	listener, err := net.Listen("unix", path)
	if err != nil {
		panic(err)
	}
	fmt.Printf("1|1|unix|%s|grpc\n", path)
	server := grpc.NewServer()
	switch fault {
	case "mute":
		time.Sleep(time.Hour)
	case "other service":
	default:
		pb.RegisterStrategyServer(server, raw{fault: fault})
	}
	panic(server.Serve(listener))
}

func (r raw) Describe(context.Context, *pb.DescribeRequest) (*pb.Definition, error) {
	if r.fault == "bad setting" {
		return &pb.Definition{Settings: []*pb.Setting{{Name: "bare"}}}, nil
	}
	return &pb.Definition{Name: "raw"}, nil
}

func (r raw) Run(stream pb.Strategy_RunServer) error {
	for {
		batch, err := stream.Recv()
		if err != nil {
			time.Sleep(time.Hour) // Only the host's own means may end this process.
		}
		reply := &pb.Reply{Number: batch.Number}
		if len(batch.Events) > 0 {
			if r.fault == "hangs up" {
				return nil
			}
			r.spoil(reply)
		}
		_ = stream.Send(reply)
	}
}

func (r raw) spoil(reply *pb.Reply) {
	answer, action := &pb.Answer{}, &pb.Action{}
	reply.Answers = []*pb.Answer{answer}
	emptyAction := []byte{0x0a, 0}
	switch r.fault {
	case "empty action":
		answer.Actions = []*pb.Action{action}
	case "unknown action":
		action.ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, 99, protowire.BytesType), nil))
		answer.Actions = []*pb.Action{action}
	case "many actions":
		answer.ProtoReflect().SetUnknown(bytes.Repeat(emptyAction, routing.MaxActions+1))
	case "tiny actions":
		answer.ProtoReflect().SetUnknown(bytes.Repeat(emptyAction, wire.MaxParts+1))
	case "no answer":
		reply.Answers = nil
	case "wrong number":
		reply.Number += 5
	}
}

// hostForever starts a plugin, prints its id, and waits to be killed.
func hostForever(command []string) {
	program, err := Load(Options{Command: command})
	if err != nil {
		panic(err)
	}
	program.startTimeout, program.callTimeout = time.Minute, time.Hour
	process, err := program.Start(context.Background())
	if err != nil {
		panic(err)
	}
	fmt.Println(process.PID())
	time.Sleep(time.Hour)
}
