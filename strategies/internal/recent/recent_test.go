package recent

import (
	"testing"
	"time"
)

func TestEntriesExpireUnlessRenewed(t *testing.T) {
	table := New[string, int](10*time.Second, 8)
	table.Put(0, "once", 1, 7)
	table.Put(0, "twice", 1, 7)
	table.Put(5*time.Second, "twice", 2, 7)
	if _, ok := table.Get(10*time.Second, "once"); ok {
		t.Error("an entry outlived its life")
	}
	if v, _ := table.Get(14*time.Second, "twice"); v != 2 || table.Len(14*time.Second) != 1 {
		t.Errorf("the renewed entry is %d, of %d entries", v, table.Len(14*time.Second))
	}
}

func TestOneNeighbourGetsHalfTheRoom(t *testing.T) {
	table := New[int, bool](time.Second, 8)
	for key := range 100 {
		if got := table.Put(0, key, true, 7); got != (key < 4) {
			t.Fatalf("put %d: %t", key, got)
		}
	}
	for key := 100; key < 104; key++ {
		if !table.Put(0, key, true, 8) {
			t.Fatal("another neighbour was crowded out")
		}
	}
	if table.Put(0, 200, true, 9) {
		t.Error("a full table took an entry")
	}
	if !table.Put(time.Second, 200, true, 7) || len(table.entries) != 1 || len(table.charged) != 1 {
		t.Errorf("expiry left %d entries, charged as %v", len(table.entries), table.charged)
	}
}
