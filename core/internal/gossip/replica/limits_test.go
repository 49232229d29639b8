package replica

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

func TestLastVersionDoesNotWedgeItsAuthor(t *testing.T) {
	for _, version := range []uint64{lastVersion - 2, lastVersion - 1, lastVersion} {
		m, h := line(t, 4)
		if err := h[2].inject(4, messageOf(forge(1, version, []byte("stolen key"), nil))); err != nil {
			t.Fatal(err)
		}
		m.drain()
		m.publish(h[0], "next")
		m.publish(h[0], "again")
		m.drain()
		for range 3 {
			m.tick()
		}
		m.expect(h[3], 1, "again")
		m.publish(h[0], "as ever")
		m.drain()
		m.expect(h[3], 1, "as ever")
		m.audit(h[3])
	}
}

func TestOnlyASignedRecordMovesOurVersion(t *testing.T) {
	m, h := line(t, 2)
	lie := index{first: 1, last: routing.Everyone, items: []indexItem{{1, stamp{lastVersion, 1}}}}
	unsigned := forge(1, lastVersion, nil, nil)
	unsigned[len(unsigned)-1]++
	if err := h[0].inject(2, appendSection(messageOf(unsigned), kindIndex, lie.encode())); !errors.Is(err, errProof) {
		t.Errorf("got %v, want a bad proof", err)
	}
	m.publish(h[0], "second")
	if version := h[0].find(1).version; version != 2 {
		t.Errorf("the version is %d, want 2", version)
	}
}

func TestFloodingAuthorIsPaced(t *testing.T) {
	m, h := line(t, 3)
	verified := h[2].signer.verified
	for range 4 * maxUpdates {
		m.publish(h[0], "flood")
		m.drain()
	}
	m.publish(h[0], "last")
	m.publish(h[1], "unhindered")
	m.drain()
	m.expect(h[2], 2, "unhindered")
	if n := h[2].signer.verified - verified; n > maxUpdates+1 {
		t.Errorf("a node two hops away checked %d proofs in one tick", n)
	}
	m.tick()
	m.expect(h[2], 1, "last")
}

func TestBadNeighbourGetsLimitedWork(t *testing.T) {
	m, h := line(t, 3)
	bad := forge(9, 1, nil, nil)
	bad[len(bad)-1]++
	verified := h[1].signer.verified
	if err := h[1].inject(1, messageOf(slices.Repeat([][]byte{bad}, 3*maxFailures)...)); err == nil {
		t.Error("bad proofs gave no error")
	}
	if n := h[1].signer.verified - verified; n != maxFailures {
		t.Errorf("%d bad proofs were checked, want %d", n, maxFailures)
	}
	m.publish(h[2], "by another link")
	m.drain()
	m.expect(h[1], 3, "by another link")

	answers := 0
	for range 3 * maxIndexes {
		if err := h[1].inject(1, appendSection(messageOf(), kindIndex, index{first: 1, last: 9}.encode())); err != nil {
			t.Fatal(err)
		}
		if h[1].Next(1) != nil {
			answers++
		}
	}
	if answers == 0 || answers > maxIndexes {
		t.Errorf("%d requests for everything were answered in one tick", answers)
	}
}

func TestFullChannelRefusesAndStillSyncs(t *testing.T) {
	m, h := line(t, 2)
	var err error
	for id := routing.NodeID(3); err == nil; id++ {
		err = h[0].inject(2, messageOf(forge(id*1000, 1, []byte("x"), nil)))
	}
	if len(h[0].slots) != MaxRecords || !strings.Contains(err.Error(), "full") {
		t.Fatalf("with %d records the error is %v", len(h[0].slots), err)
	}
	m.tick()
	if len(h[1].slots) != MaxRecords {
		t.Fatalf("the neighbour got %d records", len(h[1].slots))
	}
	sent := h[0].Sent()
	h[1].apply(h[1].Forget(MaxRecords * 1000)) // on the last page of the index
	m.tick()
	m.expect(h[1], MaxRecords*1000, "x")
	if sent = h[0].Sent() - sent; sent > 2 {
		t.Errorf("repairing one record took %d", sent)
	}
}

// lax spares the hashing of large records.
type lax struct{ proof []byte }

func (l lax) Sign([]byte) []byte                        { return l.proof }
func (lax) Verify(routing.NodeID, []byte, []byte) error { return nil }

func TestByteLimits(t *testing.T) {
	c := New("test", 1, 1, lax{})
	c.LinkUp(2)
	c.LinkUp(3)
	data := make([]byte, routing.MaxRecord)
	var err error
	for id := routing.NodeID(2); err == nil; id++ {
		r := signedRecord{Record: Record{Node: id, Version: 1, Data: data}}
		_, err = c.Receive(2, messageOf(appendBytes(appendBytes(nil, r.appendBody(nil)), nil)))
	}
	if c.bytes > MaxBytes || c.bytes < MaxBytes-2*routing.MaxRecord || !strings.Contains(err.Error(), "full") {
		t.Errorf("with %d bytes the error is %v", c.bytes, err)
	}
	if index, record := len(c.Next(3)), len(c.Next(3)); index > 2*fullMessage || record < routing.MaxRecord || record > routing.MaxRecord+fullMessage {
		t.Errorf("the first messages have %d and %d bytes", index, record)
	}
	if err := c.Publish(data); err != nil {
		t.Errorf("a full channel refused our own record: %v", err)
	}
	if c.Publish(append(data, 0)) == nil {
		t.Error("an oversized record was published")
	}
	if New("test", 1, 1, lax{make([]byte, MaxProof+1)}).Publish(nil) == nil {
		t.Error("an oversized proof was published")
	}
}

func TestUnknownFieldsAreIgnored(t *testing.T) {
	m, h := line(t, 3)
	record := append(forge(9, 1, []byte("data"), []byte("signed extra")), "unsigned extra"...)
	message := appendSection(appendSection(messageOf(), 99, []byte("new kind")), kindRecord, record)
	message = appendSection(message, kindSummary, bytes.Repeat([]byte{0}, 20))
	message = appendSection(message, kindIndex, append(index{first: 1, last: 2}.encode(), "more"...))
	if err := h[1].inject(1, message); err != nil {
		t.Fatal(err)
	}
	m.drain()
	m.expect(h[2], 9, "data")
}

func TestMalformedMessages(t *testing.T) {
	good := forge(9, 1, []byte("good"), nil)
	for name, message := range map[string][]byte{
		"empty":        nil,
		"other format": {format + 1},
		"too long":     append([]byte{format}, make([]byte, routing.MaxMessage)...),
		"cut short":    messageOf(good)[:10],
		"nobody":       messageOf(forge(routing.Nobody, 1, nil, nil)),
		"everyone":     messageOf(forge(routing.Everyone, 1, nil, nil)),
		"version 0":    messageOf(forge(9, 0, nil, nil)),
		"large data":   messageOf(forge(9, 1, make([]byte, routing.MaxRecord+1), nil)),
		"large body":   messageOf(forge(9, 1, nil, make([]byte, maxBody))),
		"summary":      appendSection(messageOf(), kindSummary, []byte{1}),
		"notice":       appendNotice(messageOf(), 9, stamp{}),
		"request":      appendSection(messageOf(), kindRequest, nil),
		"index count":  appendSection(messageOf(), kindIndex, []byte{1, 9, 0xff, 0xff, 0xff, 0xff, 0x0f}),
	} {
		_, h := line(t, 2)
		if err := h[0].inject(2, message); !errors.Is(err, ErrMalformed) || len(h[0].seen) != 1 {
			t.Errorf("%s: got %v and the records %v", name, err, h[0].seen)
		}
	}
	m, h := line(t, 2)
	if err := h[0].inject(2, messageOf([]byte("broken"), good)); !errors.Is(err, ErrMalformed) {
		t.Errorf("got %v", err)
	}
	m.expect(h[0], 9, "good")
}

func FuzzReceive(f *testing.F) {
	f.Add(messageOf(forge(9, 1, []byte("data"), nil), forge(1, lastVersion, nil, nil)))
	f.Add(appendRequest(appendNotice(appendMode(messageOf(), true), 3, stamp{4, 5}), 2))
	f.Add(appendSummary(messageOf(), 1, true))
	f.Add(appendSection(messageOf(), kindIndex, index{1, 9, []indexItem{{2, stamp{3, 4}}}}.encode()))
	f.Fuzz(func(t *testing.T, message []byte) {
		m, h := line(t, 3)
		for _, x := range h {
			x.Replica.signer = lax{} // so that the fuzzer's records get in
		}
		if err := h[1].inject(1, message); err != nil {
			t.Log(err)
		}
		m.publish(h[1], "alive")
		for range 4 {
			m.tick()
		}
		for _, x := range h {
			m.audit(x)
		}
		m.expect(h[2], 2, "alive")
	})
}
