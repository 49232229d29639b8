package core_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

// direct is a whole strategy. It routes to neighbours, and no further.
type direct struct{}

func (direct) Handle(_ time.Duration, event routing.Event) []routing.Action {
	switch e := event.(type) {
	case routing.LinkUp:
		return []routing.Action{routing.SetRoute{Destination: e.Neighbour, Via: e.Neighbour}}
	case routing.LinkDown:
		return []routing.Action{routing.DropRoute{Destination: e.Neighbour}}
	}
	return nil
}

// Two nodes run in this program, under a strategy of its own, and talk over TCP.
func Example() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	dir := must(os.MkdirTemp("", "plait"))
	defer os.RemoveAll(dir)

	authority := must(identity.NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}, time.Now()))
	options := core.Options{Strategies: []routing.Definition{{
		Name:    "direct",
		Summary: "Neighbours only",
		New:     func() routing.Strategy { return direct{} },
	}}}
	start := func(name string, peers ...config.Peer) *core.Node {
		home := filepath.Join(dir, name)
		if err := must(authority.Enroll(identity.Request{Name: name})).Save(home); err != nil {
			panic(err)
		}
		c := config.Default(home)
		c.Listen = []string{"127.0.0.1:0"}
		c.Interface.Mode = config.ModeUserspace
		c.Strategies = []config.Strategy{{Name: "direct"}}
		c.Peers = peers
		return must(core.Start(ctx, c, options))
	}
	server := start("server") // the first node gets 10.99.0.1
	defer server.Close()
	client := start("client", config.Peer{Name: "server", Address: server.Status().Listen[0]})
	defer client.Close()

	listener := must(server.ListenTCP(netip.MustParseAddrPort("10.99.0.1:80")))
	defer listener.Close()
	go func() {
		conn := must(listener.Accept())
		defer conn.Close()
		fmt.Fprint(conn, "hello, ", conn.RemoteAddr().(*net.TCPAddr).IP)
	}()

	conn := must(client.DialContext(ctx, "tcp", "10.99.0.1:80"))
	defer conn.Close()
	fmt.Printf("%s\n", must(io.ReadAll(conn)))
	for _, route := range client.Routes() {
		fmt.Println(route.Destination, "by", route.Strategy)
	}
	// Output:
	// hello, 10.99.0.2
	// server by direct
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
