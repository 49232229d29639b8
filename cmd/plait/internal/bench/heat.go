//go:build linux

package main

import (
	"context"
	"net/netip"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// layout is the network that a row is measured on.
type layout struct {
	relayed bool
	// strategy is Plait's, where it is not the default.
	strategy string
}

// heat is one contender's turn on one layout.
type heat struct {
	contender contender
	layout    layout
	rows      []row
}

// schedule lists one round's heats, with those that are compared side by side.
func schedule(contenders []contender, rows []row) (heats []heat) {
	for _, r := range rows {
		for _, c := range contenders {
			if c.start == nil || !r.appliesTo(c.name) {
				continue
			}
			i := slices.IndexFunc(heats, func(h heat) bool { return h.contender.name == c.name && h.layout == r.layout })
			if i < 0 {
				i, heats = len(heats), append(heats, heat{contender: c, layout: r.layout})
			}
			heats[i].rows = append(heats[i].rows, r)
		}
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
	// The contender fills in the rest.
	daemons []*lab.Process
	// target is the last host's address inside the tunnel.
	target netip.Addr
}

func (h heat) run(ctx context.Context, t lab.T, o options, record func(row, float64)) {
	tr := &track{Lab: lab.New(t), layout: h.layout, options: o, t: t}
	names := []string{"client", "server"}
	if h.layout.relayed {
		names = slices.Insert(names, 1, "relay")
	}
	for i, name := range names {
		tr.hosts = append(tr.hosts, tr.Host(name))
		if i > 0 {
			tr.Wire(tr.hosts[i-1], tr.hosts[i])
		}
	}
	h.contender.start(tr)
	tr.client().Reach(tr.target)
	tr.warmUp()
	for _, row := range h.rows {
		if ctx.Err() != nil {
			return
		}
		value := row.measure(tr)
		tr.refuseFragments()
		record(row, value)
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

// warmUp lets handshakes and path probes end before the first figure.
func (tr *track) warmUp() {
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
