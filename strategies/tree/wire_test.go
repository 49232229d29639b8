package tree

import (
	"bytes"
	"math"
	"reflect"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

var layouts = []struct {
	message message
	data    []byte
}{
	{message{kind: kindHello, hello: hello{2, 3, 4, 5, wish{6, 7}}}, []byte{1, 1, 2, 3, 4, 5, 6, 7}},
	{message{kind: kindAddHost, items: []item{{host: 300, seq: 9, parent: 2}}}, []byte{1, 2, 0xac, 2, 9, 2}},
	{message{kind: kindHostList, items: []item{{host: 1}, {host: 2, seq: 8, parent: 1}}}, []byte{1, 3, 1, 0, 0, 2, 8, 1}},
	{message{kind: kindDelHost, items: []item{{host: 4, seq: 9}}}, []byte{1, 4, 4, 9}},
	{message{kind: kindAskHost, items: []item{{host: 4, seq: 9}}}, []byte{1, 5, 4, 9}},
	{message{kind: kindCheck, digest: 5<<32 | 6}, []byte{1, 6, 5, 6}},
	{message{kind: kindResend}, []byte{1, 7}},
}

func TestWireLayouts(t *testing.T) {
	for _, l := range layouts {
		if got := l.message.encode(); !bytes.Equal(got, l.data) {
			t.Errorf("%+v is written as %v, want %v", l.message, got, l.data)
		}
		if got, ok := decode(l.data, nil); !ok || !reflect.DeepEqual(got, l.message) {
			t.Errorf("%v is read as %+v, %v", l.data, got, ok)
		}
	}
}

func TestLongestListFitsOneMessage(t *testing.T) {
	list := message{kind: kindHostList}
	for range maxHosts {
		list.items = append(list.items, item{host: routing.Everyone - 1, parent: routing.Everyone - 1, seq: math.MaxUint32})
	}
	data := list.encode()
	if _, ok := decode(data, nil); !ok || len(data) > routing.MaxMessage {
		t.Fatalf("%d bytes, accepted: %v", len(data), ok)
	}
}

func TestMalformedMessageIsCountedAndIgnoredWhole(t *testing.T) {
	for name, data := range map[string][]byte{
		"empty":          {},
		"other version":  {2, 7},
		"unknown kind":   {1, 8},
		"trailing bytes": {1, 7, 0},
		"no hosts":       {1, 3},
		"half a host":    {1, 2, 9, 1, 2, 8},
		"nobody":         {1, 4, 0, 1},
		"everyone":       {1, 4, 0xff, 0xff, 0xff, 0xff, 0x0f, 1},
		"over 32 bits":   {1, 4, 2, 0xff, 0xff, 0xff, 0xff, 0x1f},
		"too deep":       {1, 1, 1, 0, 0x80, 2, 0, 0, 0},
		"too many":       append([]byte{1, 4}, bytes.Repeat([]byte{2, 1}, maxHosts+1)...),
	} {
		n := newMesh(t, 1, pair{1, 2}).settle().nodes[1]
		if actions := n.Handle(0, routing.Message{From: 2, Data: data}); len(actions) > 0 || n.malformed != 1 {
			t.Errorf("%s: actions %v, %d counted", name, actions, n.malformed)
		}
	}
}

// FuzzMessage checks that what parses survives a round trip, and that the
// network recovers from it.
func FuzzMessage(f *testing.F) {
	for _, l := range layouts {
		f.Add(l.data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if first, ok := decode(data, nil); ok {
			if second, ok := decode(first.encode(), nil); !ok || !reflect.DeepEqual(first, second) {
				t.Fatalf("%+v comes back as %+v", first, second)
			}
		}
		m := newMesh(t, 1, path(2, 3, 4, 5, 2)...).settle()
		m.lied = true
		m.handle(3, routing.Message{From: 2, Data: data})
		m.settle().period()
		m.verify()
	})
}
