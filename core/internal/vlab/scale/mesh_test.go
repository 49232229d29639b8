//go:build unix

package scale

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
)

// mesh is a ring with a chord from every other node: three links a node, whatever its size.
type mesh struct {
	*vlab.Lab
	nodes []*vlab.Node
	links []link
}

type link struct {
	*vnet.Segment
	a, b *vlab.Node
}

// newMesh takes an even size. Each link has a delay of 1 to 10 ms.
func newMesh(l *vlab.Lab, size int) *mesh {
	m, random := &mesh{Lab: l}, rand.New(rand.NewPCG(1, 2))
	for i := range size {
		n := l.Node(fmt.Sprint("n", i))
		n.Config.Log.Level = slog.LevelInfo
		m.nodes = append(m.nodes, n)
	}
	join := func(a, b int) {
		added := link{a: m.nodes[a], b: m.nodes[b%size]}
		added.Segment = l.Link(added.a, added.b)
		added.Set(netem.Conditions{Delay: time.Duration(1+random.IntN(10)) * time.Millisecond})
		m.links = append(m.links, added)
	}
	for i := range size {
		if join(i, i+1); i%2 == 0 {
			// An odd step ends at a node with no chord of its own, so no two coincide.
			join(i, i+3+2*random.IntN(size/2-2))
		}
	}
	return m
}

// stop ends all the nodes at once. One by one, each end would be news to all the rest.
func (m *mesh) stop() {
	var stops sync.WaitGroup
	for _, n := range m.nodes {
		stops.Go(n.Stop)
	}
	stops.Wait()
}

// await waits until something has been so of each node. It looks seldom, and at
// few nodes, so that looking costs little beside what is measured.
func (m *mesh) await(what string, done func(*vlab.Node) bool) {
	m.Helper()
	deadline := m.Now() + 2*time.Minute
	for _, n := range m.nodes {
		for !done(n) {
			if time.Sleep(50 * time.Millisecond); m.Now() > deadline {
				m.Fatalf("at %v: gave up waiting until %s %s", m.Now(), n.Name, what)
			}
		}
	}
}

// converge waits until every node has all the others in reach, and routes join every
// pair. A strategy that makes routes on demand has none to look at.
func (m *mesh) converge() {
	m.Helper()
	m.await("has every member in reach", func(n *vlab.Node) bool { return n.Status().Members == len(m.nodes) })
	if m.onDemand() {
		return
	}
	m.await("has a route to every member", func(n *vlab.Node) bool { return n.Strategy(m.Strategy).Routes == len(m.nodes)-1 })
}

func (m *mesh) onDemand() bool { return m.Strategy == "tcup" || m.Strategy == "swap" }

// checkRoutes follows the routes from each node to each other.
func (m *mesh) checkRoutes() {
	m.Helper()
	place, next := map[string]int{}, make([][]int, len(m.nodes))
	for i, n := range m.nodes {
		place[n.Name] = i
	}
	for i, n := range m.nodes {
		next[i] = slices.Repeat([]int{i}, len(m.nodes))
		for _, route := range n.Core().Routes() {
			next[i][place[route.Destination]] = place[route.Via]
		}
	}
	for from := range m.nodes {
		for to := range m.nodes {
			for at, hops := from, 0; at != to; at, hops = next[at][to], hops+1 {
				if hops == len(m.nodes) {
					m.Fatalf("at %v: the routes from n%d to n%d end or loop at n%d", m.Now(), from, to, at)
				}
			}
		}
	}
}

// pingAcross waits until ten nodes have had an answer from the far side of the ring.
func (m *mesh) pingAcross() {
	m.Helper()
	for i := range 10 {
		from := i * len(m.nodes) / 10
		ping := m.nodes[from].PingerWith(m.nodes[(from+len(m.nodes)/2)%len(m.nodes)].IPv4, vlab.PingOptions{Every: 200 * time.Millisecond})
		ping.Await(1)
		ping.StopNow()
	}
}

// flapTime is enough for a silent link to be given up, to be dialled again, and for the news to spread.
const flapTime = 40 * time.Second

// flap silences a link until both ends have given it up, and lets it return.
func (m *mesh) flap(l link) {
	m.Helper()
	l.Cut()
	time.Sleep(flapTime / 2)
	if l.a.Peer(l.b).State == status.Up || l.b.Peer(l.a).State == status.Up {
		m.Fatalf("at %v: the cut link from %s to %s is still up", m.Now(), l.a.Name, l.b.Name)
	}
	l.Heal()
	time.Sleep(flapTime / 2)
	if l.a.Peer(l.b).State != status.Up || l.b.Peer(l.a).State != status.Up {
		m.Fatalf("at %v: the link from %s to %s has not returned", m.Now(), l.a.Name, l.b.Name)
	}
}
