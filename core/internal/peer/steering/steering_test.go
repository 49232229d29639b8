package steering

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

const ms = time.Millisecond

// mesh is node a's view. Nodes are letters.
type mesh struct {
	members map[routing.NodeID]*directory.Member
	links   []Link
	noRelay bool
}

// meshOf takes links such as "ab bc", each good and of 10 ms.
func meshOf(links string) *mesh {
	m := &mesh{members: map[routing.NodeID]*directory.Member{}}
	for link := range strings.FieldsSeq(links) {
		for _, way := range [][2]byte{{link[0], link[1]}, {link[1], link[0]}} {
			from, to := routing.NodeID(way[0]), routing.NodeID(way[1])
			if m.members[from] == nil {
				m.members[from] = &directory.Member{Remote: keys.Remote{ID: from}, Certificate: &identity.Certificate{}, Neighbours: map[routing.NodeID]directory.Link{}}
			}
			if m.members[from].Neighbours[to] = (directory.Link{RoundTrip: 10 * ms}); from == 'a' {
				m.links = append(m.links, Link{Neighbour: to, Cost: 10 * ms})
			}
		}
	}
	return m
}

func (m *mesh) own(to routing.NodeID) *Link {
	return &m.links[slices.IndexFunc(m.links, func(l Link) bool { return l.Neighbour == to })]
}

// rank has the first end of a link give it a rank.
func (m *mesh) rank(link string, rank directory.Rank) {
	from, to := routing.NodeID(link[0]), routing.NodeID(link[1])
	if m.members[from].Neighbours[to] = (directory.Link{RoundTrip: 10 * ms, Rank: rank}); from == 'a' {
		own := m.own(to)
		own.Rank, own.Backup, own.SuspectSince = rank, rank == directory.Backup, time.Second
	}
}

// decide returns what is said of each link, such as "b:lossy c:".
func (m *mesh) decide(now time.Duration) string {
	verdicts, _ := Decide(now, directory.New(m.members['a'], m.members, directory.Choices{}), !m.noRelay, m.links)
	var words []string
	for i, v := range verdicts {
		word := fmt.Sprintf("%c:%s", m.links[i].Neighbour, v.Avoided)
		if v.Probe {
			word += "probe"
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

func TestEachRule(t *testing.T) {
	const line, triangle, diamond = "ab bd ac", "ab ac bc", "ab ac bd cd"
	suspect := func(destinations ...routing.NodeID) func(*mesh) {
		return func(m *mesh) { m.rank("ab", directory.Suspect); m.own('b').Destinations = destinations }
	}
	ranked := func(link string, rank directory.Rank) func(*mesh) { return func(m *mesh) { m.rank(link, rank) } }
	costing := func(cost time.Duration) func(*mesh) {
		return func(m *mesh) { m.own('b').Cost, m.own('b').Costed = cost, true }
	}
	proven := func(m *mesh) { m.own('c').ProvenAt = time.Second }
	leaf := func(m *mesh) { m.noRelay = true }
	type edits = []func(*mesh)
	for rule, c := range map[string]struct {
		links string
		edits edits
		want  string
	}{
		"a lossy link yields to a clean path":         {triangle, edits{ranked("ab", directory.Lossy)}, "b:lossy c:"},
		"also if only the other end says so":          {triangle, edits{ranked("ba", directory.Lossy)}, "b:lossy c:"},
		"but not to one as lossy":                     {triangle, edits{ranked("ab", directory.Lossy), ranked("cb", directory.Lossy)}, "b: c:"},
		"a backup link yields even to a failing path": {triangle, edits{ranked("ab", directory.Backup), ranked("cb", directory.Failing)}, "b:backup c:"},
		"but not to a suspect one":                    {triangle, edits{ranked("ab", directory.Backup), ranked("cb", directory.Suspect)}, "b: c:"},
		"nor to one through a leaf":                   {triangle, edits{ranked("ab", directory.Backup), func(m *mesh) { m.members['c'].NoRelay = true }}, "b: c:"},
		"a cost yields to a clearly cheaper path":     {triangle, edits{costing(30 * ms)}, "b:costly c:"},
		"but not to one that is nearly as dear":       {triangle, edits{costing(22 * ms)}, "b: c:"},
		"a suspect bridge stays":                      {line, edits{suspect('d'), proven}, "b: c:"},
		"a way round is tried first":                  {diamond, edits{suspect('d')}, "b: c:probe"},
		"and then taken":                              {diamond, edits{suspect('d'), proven}, "b:suspect c:"},
		"the neighbour's own frames stay":             {diamond, edits{suspect('b'), proven}, "b: c:"},
		"until it is heard of by another way":         {diamond, edits{suspect('b'), ranked("ba", directory.Suspect)}, "b:suspect c:"},
		"an idle suspect link goes":                   {diamond, edits{suspect()}, "b:suspect c:"},
		"unless the node's own uplink may be why":     {diamond, edits{suspect(), ranked("ac", directory.Suspect)}, "b: c:"},
		"a stale suspicion of the other end is none":  {triangle, edits{ranked("ba", directory.Suspect)}, "b: c:"},
		"a leaf shows one link":                       {diamond, edits{leaf}, "b: c:" + string(status.AvoidedNoRelay)},
		"but one to each part of the mesh":            {line, edits{leaf}, "b: c:"},
	} {
		m := meshOf(c.links)
		for _, edit := range c.edits {
			edit(m)
		}
		if got := m.decide(2 * time.Second); got != c.want {
			t.Errorf("%s: got %q, want %q", rule, got, c.want)
		}
	}
}
