//go:build linux

package main

import (
	"context"
	"net/netip"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/internal/netem"
)

// layout is the network that a row is measured on.
type layout struct {
	relayed bool
	// wire shapes what joins the client and the server. With none, that is a veth pair.
	wire netem.Conditions
	// mtu, unless zero, is that of the last wire. Any before it has jumbo frames.
	mtu int
	// detour adds a host beside that wire, with clean wires to both ends that take
	// three times as long. Only Plait has a use for it.
	detour bool
	// alone gives a row a network of its own, as it leaves the contender in some state.
	alone string
	// empty leaves it to the row to build its network, of Plait's nodes.
	empty bool
	// strategy is Plait's, where it is not the default.
	strategy string
}

// heat is the rows of one layout. All contenders start, and then take turns at each row,
// so that figures which are compared lie seconds apart.
type heat struct {
	layout layout
	rows   []row
}

// schedule lists one round's heats.
func schedule(rows []row) (heats []heat) {
	for _, r := range rows {
		i := slices.IndexFunc(heats, func(h heat) bool { return h.layout == r.layout })
		if i < 0 {
			i, heats = len(heats), append(heats, heat{layout: r.layout})
		}
		heats[i].rows = append(heats[i].rows, r)
	}
	return heats
}

// track is a line of two or three hosts, of which only neighbours are wired.
type track struct {
	*lab.Lab
	layout
	options
	t     lab.T
	hosts []*lab.Host
	// beside is the host on the detour, if there is one.
	beside *lab.Host
	// The contender fills in the rest.
	daemons []*lab.Process
	// origin and target are the first and the last host's addresses inside the tunnel.
	origin, target netip.Addr
	// nodes are Plait's.
	nodes []*lab.Node
	// pings is what an earlier row of the heat has measured for a later.
	pings *lab.Pings
}

func (h heat) run(ctx context.Context, t lab.T, o options, contenders []contender, record func(row, contender, float64)) {
	tracks := map[string]*track{}
	for _, c := range contenders {
		if c.start != nil && slices.ContainsFunc(h.rows, func(r row) bool { return r.appliesTo(c.name) }) {
			tracks[c.name] = h.start(t, o, c)
		}
	}
	for _, row := range h.rows {
		for _, c := range contenders {
			if tr := tracks[c.name]; tr != nil && row.appliesTo(c.name) && ctx.Err() == nil {
				value := row.measure(tr)
				tr.refuseFragments()
				record(row, c, value)
			}
		}
	}
}

func (h heat) start(t lab.T, o options, c contender) *track {
	tr := &track{Lab: lab.New(t), layout: h.layout, options: o, t: t, origin: overlay(0)}
	if tr.Program = *o.programs[plait]; !tr.empty {
		tr.build()
		c.start(tr)
		tr.client().Reach(tr.target)
		tr.settle()
	}
	return tr
}

func (tr *track) build() {
	names := []string{"client", "server"}
	if tr.relayed {
		names = slices.Insert(names, 1, "relay")
	}
	for i, name := range names {
		tr.hosts = append(tr.hosts, tr.Host(name))
		if i > 0 && tr.wire == (netem.Conditions{}) {
			tr.Wire(tr.hosts[i-1], tr.hosts[i])
		} else if i > 0 {
			tr.ShapedWire(tr.hosts[i-1], tr.hosts[i], tr.wire)
		}
	}
	for i := 1; i < len(tr.hosts) && tr.mtu != 0; i++ {
		mtu := jumboMTU
		if i == len(tr.hosts)-1 {
			mtu = tr.mtu
		}
		tr.Between(tr.hosts[i-1], tr.hosts[i]).SetMTU(mtu)
	}
	if tr.detour {
		tr.beside = tr.Host("beside")
		for _, end := range tr.hosts {
			tr.ShapedWire(end, tr.beside, netem.Conditions{Delay: tr.wire.Delay * 3 / 2, Rate: tr.wire.Rate, Queue: tr.wire.Queue})
		}
	}
}

func (tr *track) client() *lab.Host { return tr.hosts[0] }
func (tr *track) server() *lab.Host { return tr.hosts[len(tr.hosts)-1] }

// port returns host i's port on the wire to its neighbour j.
func (tr *track) port(i, j int) *lab.Port {
	return tr.Between(tr.hosts[i], tr.hosts[j]).Port(tr.hosts[i])
}

// neighbours returns the indexes of the hosts that are wired to host i.
func (tr *track) neighbours(i int) []int {
	return slices.DeleteFunc([]int{i - 1, i + 1}, func(j int) bool { return j < 0 || j == len(tr.hosts) })
}

// settle lets handshakes and path probes end before the first figure.
func (tr *track) settle() {
	ping := tr.client().Pinger(tr.target)
	ping.Await(30)
	ping.Stop()
}

// refuseFragments fails a contender whose MTU is too large for the wire, since
// its figure would then be a measure of our mistake.
func (tr *track) refuseFragments() {
	for _, h := range tr.hosts {
		lines := strings.Split(h.Run("cat", "/proc/net/snmp"), "\n")
		names, values := strings.Fields(lines[0]), strings.Fields(lines[1])
		if count := values[slices.Index(names, "FragOKs")]; count != "0" {
			tr.t.Fatalf("the %s fragmented %s packets; lower the contender's MTU", h.Name, count)
		}
	}
}
