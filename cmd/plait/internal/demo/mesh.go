package demo

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

const anyLoopbackPort = "127.0.0.1:0"

var names = []string{"alder", "birch", "cedar", "elm", "fir", "hazel"}

type mesh struct {
	dir       string
	authority *identity.Authority
	policies  uint64 // that it has signed
	members   []*member
	cables    map[[2]string]*cable
}

type member struct {
	*core.Node
	name    string
	address netip.Addr
	config  *config.Config
}

func pair(a, b string) [2]string { return [2]string{min(a, b), max(a, b)} }

// startRing starts the nodes, and has each dial the next through a cable.
func startRing(ctx context.Context, options Options) (_ *mesh, err error) {
	m := &mesh{cables: map[[2]string]*cable{}}
	if m.dir, err = os.MkdirTemp("", "plait"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			m.close()
		}
	}()
	m.authority, err = identity.NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}, time.Now())
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if err := m.add(ctx, name, options); err != nil {
			return nil, err
		}
	}
	if err := m.use(options.First, m.members...); err != nil {
		return nil, err
	}
	for i, from := range m.members {
		to := m.members[(i+1)%len(m.members)]
		c, err := layCable(to.Status().Listen[0])
		if err != nil {
			return nil, err
		}
		m.cables[pair(from.name, to.name)] = c
		if err := from.reload(ctx, func(next *config.Config) { next.Peers = []config.Peer{{Name: to.name, Address: c.address()}} }); err != nil {
			return nil, err
		}
	}
	return m, nil
}

func (m *mesh) add(ctx context.Context, name string, options Options) error {
	credentials, err := m.authority.Enroll(identity.Request{Name: name})
	if err != nil {
		return err
	}
	dir := filepath.Join(m.dir, name)
	if err := credentials.Save(dir); err != nil {
		return err
	}
	c := config.Default(dir)
	c.Listen = []string{anyLoopbackPort}
	c.Interface.Mode = config.ModeUserspace
	c.Shortcuts = false // on loopback every node could reach every other
	node, err := core.Start(ctx, c, core.Options{Strategies: options.Strategies, Version: options.Version})
	if err == nil {
		m.members = append(m.members, &member{node, name, credentials.Certificate.Addresses[0].Addr(), c})
	}
	return err
}

func (m *mesh) all(holds func(*member) bool) bool {
	return !slices.ContainsFunc(m.members, func(member *member) bool { return !holds(member) })
}

func (m *mesh) close() {
	for _, member := range m.members {
		member.Close()
	}
	for _, c := range m.cables {
		c.close()
	}
	_ = os.RemoveAll(m.dir)
}

func (m *member) reload(ctx context.Context, edit func(*config.Config)) error {
	next := *m.config
	edit(&next)
	_, err := m.Reload(ctx, core.ReloadOptions{Config: &next})
	if err == nil {
		m.config = &next
	}
	return err
}

// use signs a policy that names a strategy, and hands it to some members.
func (m *mesh) use(strategy string, through ...*member) error {
	m.policies++
	signed, err := m.authority.SignPolicy(fmt.Appendf(nil, "strategy %q {}\n", strategy), m.policies, m.policies-1, time.Now())
	for _, member := range through {
		if err == nil {
			_, err = member.LoadPolicy(signed.Raw)
		}
	}
	return err
}

// servePage turns the live page on, at a port that was free a moment before.
func (m *member) servePage(ctx context.Context) (address string, err error) {
	probe, err := net.Listen("tcp", anyLoopbackPort)
	if err != nil {
		return "", err
	}
	address = probe.Addr().String()
	if err := probe.Close(); err != nil {
		return "", err
	}
	return address, m.reload(ctx, func(next *config.Config) { next.Admin.HTTP = address })
}

func (m *member) routeTo(other *member) (found status.Route) {
	for _, route := range m.Routes() {
		if route.Destination == other.name {
			found = route
		}
	}
	return found
}
