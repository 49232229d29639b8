package gossip

import (
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

func second(routing.NodeID) time.Duration { return time.Second }

func TestRecordFormat(t *testing.T) {
	data := encode([]routing.NodeID{2, 0x01020304}, second)
	if want := []byte{1, 0, 2, 0, 0, 0, 2, 0, 0x0f, 0x42, 0x40, 1, 2, 3, 4, 0, 0x0f, 0x42, 0x40}; !slices.Equal(data, want) {
		t.Errorf("got %x", data)
	}
	if l := decode(append(data, "a later field"...)); l.len() != 2 || l.cost(2) != time.Second || l.cost(3) != 0 {
		t.Errorf("got %x", l)
	}
	for name, broken := range map[string][]byte{
		"cut short":    data[:len(data)-1],
		"other format": append([]byte{2}, data[1:]...),
		"unsorted":     encode([]routing.NodeID{3, 2}, second),
		"repeated":     encode([]routing.NodeID{2, 2}, second),
		"free link":    encode([]routing.NodeID{2}, func(routing.NodeID) time.Duration { return 0 }),
	} {
		if l := decode(broken); l != nil {
			t.Errorf("%s: got %x", name, l)
		}
	}
}

func TestLargestNodeAndMapStayWithinTheContract(t *testing.T) {
	s := Definition().New()
	s.Handle(0, routing.Start{Self: 1, Settings: Definition().Defaults()})
	var ids []routing.NodeID
	for i := range routing.NodeID(maxLinks + 10) {
		ids = append(ids, routing.Everyone-1-maxLinks-10+i)
	}
	for _, id := range ids {
		s.Handle(0, routing.LinkUp{Neighbour: id, Cost: time.Second})
	}
	for _, id := range ids[:reportedNodes+10] {
		s.Handle(0, routing.RecordChanged{Node: id, Version: 1 << 63, Data: encode(ids[len(ids)-reportedLinks-5:], second)})
	}
	if data := s.Handle(1, routing.TimerFired{Timer: publishTimer})[0].(routing.Publish).Data; len(data) > routing.MaxRecord || decode(data).len() != maxLinks {
		t.Errorf("the record has %d bytes", len(data))
	}
	text := 0
	for _, table := range s.Handle(1, routing.Inspect{})[0].(routing.Report).Tables {
		for _, cell := range slices.Concat(table.Rows...) {
			text += len(cell)
		}
	}
	if text > routing.MaxReport*9/10 {
		t.Errorf("the report has %d bytes", text)
	}
}

// FuzzRecord puts any two records beside a sound one, and replaces one of them.
func FuzzRecord(f *testing.F) {
	f.Add(encode([]routing.NodeID{1, 2, 3}, second), encode([]routing.NodeID{2, routing.Everyone}, second))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		g := newGraph(1)
		g.update(1, 1, decode(encode([]routing.NodeID{2}, second)))
		g.update(2, 1, decode(b))
		g.update(3, 1, decode(b))
		g.update(2, 2, decode(a))
		paths := g.shortestPaths(func(routing.NodeID) bool { return true })
		two := decode(a).cost(1) != 0
		three := two && decode(a).cost(3) != 0 && decode(b).cost(2) != 0
		if (paths[1].via == 2) != two || (paths[2].via == 2) != three {
			t.Errorf("got %+v, want node 2 reachable: %t, and node 3: %t", paths, two, three)
		}
	})
}
