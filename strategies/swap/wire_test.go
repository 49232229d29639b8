package swap

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

var (
	someTicket   = ticket{7, 9}
	someSighting = sighting{true, 3, 1000}
	someProbe    = probe{someTicket, findPath, 8, 2, 500, true, false, someSighting}
)

// layouts pins version 1 of the wire format.
var layouts = map[string]message{
	"0101 0000000000000003 01": &hello{3, true},
	"0102 0000000700000009 05 0000000000000003 01 0000000000000004 0001 0000000000000006": &request{someTicket, 5, 3, true, 4, []location{6}},
	"0103 0000000700000009 40 0000000000000003":                                           &response{someTicket, 64, 3},
	"0104 0000000700000009 40 01":                                                         &confirmation{someTicket, 64, true},
	"0105 0000000700000009 02 00000008 02 01f4 01 00 01 0000000000000003 000003e8":        &someProbe,
	"0106 0000000700000009 02 00000008 02 01f4 01 00 01 0000000000000003 000003e8":        &backtrack{someProbe},
	"0107 0000000700000009 00 01 0000000000000003 000003e8 00000008 01 00000002":          &found{someTicket, false, someSighting, sketch{}.with(8, []*link{linkTo(2)})},
	"0108 0000000700000009 0000000b 0000000000000003 0000ea60 02 0001 00000008":           &pin{someTicket, 11, 3, 60000, 2, []routing.NodeID{8}},
	"0109 0000000b 01":       &note{11, 1},
	"010a 0000000b 00000004": &unpin{11, 4},
}

func TestEveryLayoutAndNothingShorterOrLonger(t *testing.T) {
	for text, m := range layouts {
		data := encode(m)
		if got := hex.EncodeToString(data); got != strings.ReplaceAll(text, " ", "") {
			t.Errorf("%T is %s, want %s", m, got, text)
		}
		if got, err := decode(data); err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("%T decodes as %+v, %v", m, got, err)
		}
		for _, bad := range [][]byte{data[:len(data)-1], append(bytes.Clone(data), 0), append([]byte{2}, data[1:]...)} {
			if _, err := decode(bad); err == nil {
				t.Errorf("%x was accepted", bad)
			}
		}
	}
}

func TestKeysNeverChange(t *testing.T) {
	if got := keyOf(1); got != 0x5692161d100b05e5 {
		t.Errorf("the key of node 1 is %#x", uint64(got))
	}
}

func FuzzDecode(f *testing.F) {
	for _, m := range layouts {
		f.Add(encode(m))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := decode(data)
		if err == nil && !bytes.Equal(encode(m), data) {
			t.Errorf("%x comes back as %x", data, encode(m))
		}
		if answer, ok := m.(*found); ok && len(answer.sketch.shortest(2, 8)) > routing.MaxHops {
			t.Error("a path that is too long")
		}
		b := newBench(t, nil, 0.1, 0.2)
		b.handle(routing.Message{From: 1, Data: data})
		b.handle(routing.Inspect{})
	})
}
