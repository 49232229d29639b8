package peis

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

// samples are as node 2 might send them.
var samples = map[string]message{
	"\x01\x01\x00\x00\x01\x02\x03\x04\x02\x07\x00":     {kind: kindPage, round: 258, page: 3, pages: 4, entries: []entry{{2, 7, 0, 0}}},
	"\x01\x01\x00\x00\x00\x01\x00\x01\x09\x07\x01":     {kind: kindPage, round: 1, pages: 1, entries: []entry{{9, 7, 1, 0}}},
	"\x01\x02\xac\x02\x07\x03\x05\x00\xfa":             {kind: kindUpdate, entries: []entry{{300, 7, 3, 0}, {5, 0, outdated, 0}}},
	"\x01\x04\x00\x00\x00\x01\x00\x01\x09\x07\x01\x05": {kind: kindPage, costs: true, round: 1, pages: 1, entries: []entry{{9, 7, 1, 5}}},
	"\x01\x05\x09\x07\x03\xac\x02":                     {kind: kindUpdate, costs: true, entries: []entry{{9, 7, 3, 300}}},
	"\x01\x06\x00\x00\x00\x00\x00\x00\x01\x02":         {kind: kindDigest, digest: 258},
	"\x01\x07":         {kind: kindResend},
	"\x01\x03\x01\x08": {kind: kindRequest, entries: []entry{{1, 8, 0, 0}}},
}

func TestMessageBytes(t *testing.T) {
	for data, m := range samples {
		got, ok := decode([]byte(data), 2, nil)
		if string(m.encode()) != data || !ok || !reflect.DeepEqual(got, m) {
			t.Errorf("%+v encodes as %q; %q decodes as %+v, %v", m, m.encode(), data, got, ok)
		}
	}
}

func TestMalformedMessageChangesNothing(t *testing.T) {
	page := func(page, pages uint8, count int) string {
		return string(message{kind: kindPage, page: page, pages: pages, entries: hosts(10, count)}.encode())
	}
	for name, data := range map[string]string{
		"empty":               "",
		"other version":       "\x02\x02\x07\x00\x01",
		"unknown kind":        "\x01\x08\x07\x00\x01",
		"digest cut":          "\x01\x06\x07\x00\x01",
		"resend with a body":  "\x01\x07\x00",
		"cost cut":            "\x01\x05\x07\x00\x01",
		"cost over 32 bits":   "\x01\x05\x07\x00\x01\x80\x80\x80\x80\x10",
		"short header":        "\x01\x01\x00\x00\x00\x01\x00",
		"no pages":            page(0, 0, 1),
		"page past the count": page(2, 2, 1),
		"too many pages":      page(0, maxPages+1, 1),
		"empty page":          page(0, 1, 0),
		"overfull page":       page(0, 1, pageHosts+1),
		"overfull update":     string(message{kind: kindUpdate, entries: hosts(10, maxHosts+1)}.encode()),
		"second entry cut":    "\x01\x02\x07\x00\x01\x08\x00",
		"reserved id":         "\x01\x02\x00\x00\x01",
		"id over 32 bits":     "\x01\x02\x81\x80\x80\x80\x10\x00\x01",
		"number over 32 bits": "\x01\x02\x07\x80\x80\x80\x80\x10\x01",
		"too many hops":       "\x01\x02\x07\x00\xfb",
		"another at no hops":  "\x01\x02\x07\x00\x00",
		"itself at a hop":     "\x01\x02\x02\x00\x01",
	} {
		b := newBench(t, 1, 2)
		if b.event(routing.Message{From: 2, Data: []byte(data)}); b.malformed != 1 || len(b.slots) != 1 {
			t.Errorf("%s: %d counted, %d hosts", name, b.malformed, len(b.slots))
		}
	}
}

// FuzzMessage checks the round trip, and that one true table undoes any message.
func FuzzMessage(f *testing.F) {
	for data := range samples {
		f.Add([]byte(data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, ok := decode(data, 2, nil); ok {
			if again, _ := decode(m.encode(), 2, nil); !reflect.DeepEqual(again, m) {
				t.Fatalf("%+v became %+v", m, again)
			}
		}
		b := newBench(t, 1, 2)
		b.event(routing.Message{From: 2, Data: data})
		b.page(1, 0, 1, entry{2, 0, 0, 0}, entry{3, 0, 1, 0})
		for range deleted - outdated {
			b.tick()
		}
		b.wantTable(map[id]id{2: 2, 3: 2})
	})
}

func FuzzBeacon(f *testing.F) {
	f.Add([]byte{1, 0, 0, 1, 2})
	f.Add([]byte{1, 0, 0, 0, 0})
	f.Add([]byte{2, 0, 0, 0, 1})
	f.Fuzz(func(t *testing.T, data []byte) {
		if cluster, ok := decodeBeacon(data); ok && (!cluster.Valid() || !bytes.Equal(encodeBeacon(cluster), data)) {
			t.Fatalf("%v is read as cluster %d", data, cluster)
		}
	})
}
