package tcup

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

func unhex(tb testing.TB, text string) []byte {
	tb.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

func linkStateOf(endpoint string) message {
	m := message{kind: linkState, id: 0x1234, hops: 2, distance: 1, from: 7}
	m.addressType, m.data = encodeAddress(endpoint)
	return m
}

var layouts = []struct {
	name    string
	message message
	bytes   string
}{
	{"broadcast", message{kind: broadcast, id: 0x1234, hops: 9, to: routing.Everyone, from: 7, data: []byte("hi")}, "01011234 09000012 ffffffff 00000007 6869"},
	{"id-cast", message{kind: broadcast, id: 0x1234, hops: 9, to: 0x0a0b0c0d, from: 7}, "01011234 09000010 0a0b0c0d 00000007"},
	{"unicast", message{kind: unicast, id: 0x1234, channel: 0x80000005, data: []byte{1}}, "01021234 0000000d 80000005 01"},
	{"call up", message{kind: callUp, id: 0x1234, hops: 3, to: 9, from: 7, timeout: 60000, channel: 5}, "01031234 03000018 00000009 00000007 0000ea60 00000005"},
	{"hang up", message{kind: hangUp, id: 0x1234, channel: 5}, "01041234 0000000c 00000005"},
	{"call establish", message{kind: callEstablish, id: 0x1234, channel: 5}, "01051234 0000000c 00000005"},
	{"call error", message{kind: callError, id: 0x1234, channel: 5, errorNumber: 3}, "01061234 00000010 00000005 00000003"},
	{"link state, name", linkStateOf("a.test:80"), "01071234 0200001d 00000001 00000007 00000001 612e746573743a3830"},
	{"link state, IPv4", linkStateOf("192.0.2.1:7524"), "01071234 0200001a 00000001 00000007 00000004 c0000201 1d64"},
	{"link state, IPv6", linkStateOf("[2001:db8::1]:7524"), "01071234 02000026 00000001 00000007 00000006 20010db8000000000000000000000001 1d64"},
}

func TestAllSevenMessagesByteForByte(t *testing.T) {
	for _, l := range layouts {
		want := unhex(t, l.bytes)
		if got := l.message.encode(); !bytes.Equal(got, want) {
			t.Errorf("%s is %x, want %x", l.name, got, want)
		}
		if got, err := decode(want); err != nil || !reflect.DeepEqual(got, l.message) {
			t.Errorf("%s decodes as %+v, %v", l.name, got, err)
		}
	}
}

func TestMessagesEndAt262143Bytes(t *testing.T) {
	m := message{kind: unicast, channel: 1, data: make([]byte, 262143-12)}
	if _, err := decode(m.encode()); err != nil {
		t.Error(err)
	}
	m.data = append(m.data, 0)
	if _, err := decode(m.encode()); !errors.Is(err, errLength) {
		t.Errorf("one byte more: %v", err)
	}
}

func TestMalformedMessagesAreRefused(t *testing.T) {
	for text, want := range map[string]error{
		"":                                    errLength,
		"02041234 0000000c 00000005":          errVersion,
		"01081234 0000000c 00000005":          errKind,
		"01041234 0000000d 00000005":          errLength,
		"01041234 0000000d 00000005 00":       errLength,
		"01061234 0000000c 00000005 00000003": errLength,
		"01041234 0000000c 00000000":          errField,
		"01011234 09000010 00000009 ffffffff": errField,
		"01071234 0200001a 00000001 00000007 00000006 c0000201 1d64": errField,
		"01071234 0200001a 00000001 00000007 00000004 00000000 1d64": errField,
		"01071234 02000019 00000001 00000007 00000001 611b3a3830":    errField,
	} {
		if _, err := decode(unhex(t, text)); !errors.Is(err, want) {
			t.Errorf("%s: %v, want %v", text, err, want)
		}
	}
}

func TestDuplicateKeyMasksWhatChangesPerHop(t *testing.T) {
	for _, m := range []message{layouts[1].message, layouts[3].message, linkStateOf("192.0.2.1:1")} {
		first := keyOf(m.encode())
		m.hops, m.distance, m.channel = m.hops-1, m.distance+1, m.channel+1
		if keyOf(m.encode()) != first {
			t.Errorf("type %d changes its key on the way", m.kind)
		}
		if m.id++; keyOf(m.encode()) == first {
			t.Errorf("type %d keeps its key with another id", m.kind)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, l := range layouts {
		f.Add(l.message.encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := decode(data)
		if err == nil && !bytes.Equal(m.encode(), data) {
			t.Errorf("%x comes back as %x", data, m.encode())
		}
		b := newBench(t, nil, 2, 8)
		b.handle(routing.Message{From: 2, Data: data})
		b.handle(routing.Inspect{})
	})
}
