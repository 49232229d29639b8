package sim

import (
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	beaconPeriod = 3 * time.Second
	dialPause    = time.Second // between two dials of one node by another
	dialTrips    = 6           // one-way delays in a handshake
)

// endpoint makes up an address in 198.18.0.0/15, which is set aside for tests.
func endpoint(node int) string {
	host := node + 1
	address := netip.AddrFrom4([4]byte{198, 18 + byte(host>>16&1), byte(host >> 8), byte(host)})
	return netip.AddrPortFrom(address, uint16(7524+host>>17)).String()
}

// Endpoint returns the made-up host:port at which a node accepts links.
func (n *Network) Endpoint(node int) string { return n.nodes[node].endpoint }

func (n *Network) scheduleBeacons() {
	for _, lan := range n.options.LANs {
		for _, i := range lan {
			var beacon func()
			beacon = func() {
				for _, j := range lan {
					n.nodes[j].hear(n.nodes[i])
				}
				n.after(beaconPeriod, beacon)
			}
			n.after(1+time.Duration(n.random.Int64N(int64(beaconPeriod))), beacon)
		}
	}
}

func (x *node) hear(y *node) {
	if x == y || !x.running || !y.running || x.up(y.id) {
		return
	}
	h := x.preferred()
	h.handle(routing.BeaconHeard{Node: y.id, Endpoint: y.endpoint, Data: y.preferred().beacon})
	if !h.hasBeacon && !x.hasRoute(y.id) {
		x.Connect(routing.Connect{Node: y.id})
	}
}

func (x *node) Connect(c routing.Connect) {
	n := x.net
	y := n.byID[c.Node]
	if c.Endpoint != "" {
		y = n.byEndpoint[c.Endpoint]
	}
	if e := x.ends[c.Node]; e != nil {
		e.wire.claim(x, true)
		return
	}
	if y == nil || y == x || c.Node != routing.Nobody && c.Node != y.id || n.now < x.dialled[y] || !n.canDial(x.index, y.index) {
		return
	}
	if x.dialled == nil {
		x.dialled = map[*node]time.Duration{}
	}
	x.dialled[y] = n.now + dialPause
	n.after(dialTrips*n.options.delay(), func() {
		if x.running && y.running {
			w := n.join(x.index, y.index)
			w.claim(x, true)
			n.raise(w)
		}
	})
}

func (x *node) Disconnect(d routing.Disconnect) {
	e := x.ends[d.Node]
	if e == nil {
		return
	}
	w := e.wire
	w.claim(x, false)
	x.net.after(w.delay, func() {
		if !e.down && !w.configured && w.claimed == [2]bool{} {
			w.joined = false
			x.net.lower(w)
		}
	})
}

func (w *wire) claim(x *node, wanted bool) { w.claimed[slices.Index(w.nodes[:], x)] = wanted }

func (n *Network) canDial(from, to int) bool {
	shared := func(lan []int) bool { return slices.Contains(lan, from) && slices.Contains(lan, to) }
	return slices.ContainsFunc(n.options.LANs, shared) || n.options.CanDial != nil && n.options.CanDial(from, to)
}
