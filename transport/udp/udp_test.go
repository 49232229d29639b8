package udp

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"
)

type arrival struct {
	data []byte
	from netip.AddrPort
}

type inbox chan arrival

func (i inbox) Receive(datagram []byte, from netip.AddrPort, _ *Socket) {
	i <- arrival{bytes.Clone(datagram), from}
}

func (inbox) Flush() {}

// keeper keeps datagrams until Flush, as a receiver may.
type keeper struct {
	inbox
	kept []arrival
}

func (k *keeper) Receive(datagram []byte, from netip.AddrPort, _ *Socket) {
	k.kept = append(k.kept, arrival{datagram, from})
}

func (k *keeper) Flush() {
	for _, a := range k.kept {
		k.inbox.Receive(a.data, a.from, nil)
	}
	k.kept = nil
}

func listen(t *testing.T, address string, offloads bool) (*Socket, inbox) {
	t.Helper()
	in := make(inbox, 1024)
	s, err := Listen("udp", address, Options{Readers: 2, Offloads: offloads, NewReceiver: func() Receiver { return &keeper{inbox: in} }})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s, in
}

// exchange sends runs of equal and of differing sizes, and checks that each
// datagram arrives whole, apart and in order.
func exchange(t *testing.T, from, to *Socket, in inbox) {
	t.Helper()
	random, path := rand.New(rand.NewPCG(1, 2)), &Path{Socket: from, Remote: to.Address()}
	var batch Batch
	for round := range 30 {
		var sent [][]byte
		for size := 1 + random.IntN(1452); len(sent) < 70; {
			if random.IntN(1+round*3) == 0 {
				size = 1 + random.IntN(1452)
			}
			datagram := batch.Reserve(size)
			for i := range datagram {
				datagram[i] = byte(len(sent) + i)
			}
			sent = append(sent, bytes.Clone(datagram))
			batch.Add(path, datagram)
		}
		if dropped := batch.Flush(); dropped > 0 {
			t.Fatalf("%d dropped", dropped)
		}
		for i, want := range sent {
			select {
			case got := <-in:
				if !bytes.Equal(got.data, want) || got.from != from.Address() {
					t.Fatalf("round %d, datagram %d: %d bytes from %s, want %d", round, i, len(got.data), got.from, len(want))
				}
			case <-time.After(30 * time.Second):
				t.Fatalf("round %d: datagram %d did not arrive", round, i)
			}
		}
	}
}

func TestDatagramsKeepTheirBoundsAndOrder(t *testing.T) {
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		for _, offloads := range [][2]bool{{true, true}, {true, false}, {false, true}, {false, false}} {
			from, _ := listen(t, address, offloads[0])
			to, in := listen(t, address, offloads[1])
			exchange(t, from, to, in)
		}
	}
}

func TestPortIsExclusiveUnlessShared(t *testing.T) {
	first, in := listen(t, "127.0.0.1:0", true)
	if s, err := Listen("udp", first.Address().String(), Options{NewReceiver: func() Receiver { return in }}); err == nil {
		_ = s.Close()
		t.Error("a second socket took the port")
	}
}

func TestRefusedDatagramsAreCounted(t *testing.T) {
	s, _ := listen(t, "127.0.0.1:0", true)
	path := &Path{Socket: s, Remote: s.Address()}
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	var batch Batch
	for range 3 {
		batch.Add(path, batch.Reserve(100))
	}
	if first, second := batch.Flush(), batch.Flush(); first != 3 || second != 0 {
		t.Errorf("dropped %d and then %d, want 3 and 0", first, second)
	}
}
