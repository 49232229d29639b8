package lane

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
)

const fullSize = 1500 - 48

func twoEnds() (near, far *Lane) {
	config := Config{Secret: []byte("a secret"), AES: true, OnProbe: func([]byte, underlay.Path, uint32) bool { return true }, OnTraffic: func() {}}
	far = New(config)
	config.First = true
	return New(config), far
}

type deaf struct{}

func (deaf) Receive([]byte, netip.AddrPort, underlay.Socket) {}
func (deaf) Flush()                                          {}

// cutter returns a lane, and a function that sends it a random frame in pieces
// and catches them on the way.
func cutter(t *testing.T) (far *Lane, cut func(size int) (sent frame.Frame, datagrams [][]byte)) {
	t.Helper()
	socket, err := underlay.System{}.ListenUDP("udp", "127.0.0.1:0", underlay.UDPOptions{NewReceiver: func() underlay.Receiver { return deaf{} }})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = socket.Close() })
	catcher, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = catcher.Close() })
	near, far := twoEnds()
	near.SetPath(new(underlay.NewPath(socket, catcher.LocalAddr().(*net.UDPAddr).AddrPort(), netip.Addr{})))

	var batch underlay.Batch
	random := rand.NewChaCha8([32]byte{})
	return far, func(size int) (sent frame.Frame, datagrams [][]byte) {
		sent = batch.Reserve(size)
		_, _ = random.Read(sent)
		kept := bytes.Clone(sent)
		near.Send(&batch, sent, new(frame.Nonce))
		batch.Flush()
		for size > 0 {
			datagram := make([]byte, SafeSize+1)
			_ = catcher.SetReadDeadline(time.Now().Add(30 * time.Second))
			n, err := catcher.Read(datagram)
			if err != nil || n > SafeSize {
				t.Fatalf("a piece has %d bytes: %v", n, err)
			}
			datagrams, size = append(datagrams, datagram[:n]), size-(n-sealedOverhead-pieceHeader)
		}
		return kept, datagrams
	}
}

func TestPiecesJoinInAnyOrder(t *testing.T) {
	far, cut := cutter(t)
	random := rand.New(rand.NewPCG(1, 1))
	const room = SafeSize - sealedOverhead - pieceHeader
	for _, size := range []int{SafeSize + 1, fullSize, 2 * room, 2*room + 1, 7 * room, 7*room + 1, frame.MaxSize} {
		sent, datagrams := cut(size)
		random.Shuffle(len(datagrams), func(i, j int) { datagrams[i], datagrams[j] = datagrams[j], datagrams[i] })
		for i, datagram := range datagrams {
			repeat := bytes.Clone(datagram)
			got, reason := far.Open(datagram, netip.AddrPort{}, nil, new(frame.Nonce))
			if last := i == len(datagrams)-1; reason != counters.None || last != (got != nil) || last && !bytes.Equal(got, sent) {
				t.Fatalf("piece %d of a frame of %d bytes gave %d bytes and the reason %q", i, size, len(got), reason)
			}
			if _, reason := far.Open(repeat, netip.AddrPort{}, nil, new(frame.Nonce)); reason != counters.Replayed {
				t.Errorf("a repeated piece has the reason %q", reason)
			}
		}
	}
}

func TestALostPieceCostsOnlyItsFrameAndIsCounted(t *testing.T) {
	far, cut := cutter(t)
	var (
		reasons []counters.Reason
		seconds [][]byte
	)
	for range len(far.partial) + 1 {
		_, datagrams := cut(fullSize)
		_, reason := far.Open(datagrams[0], netip.AddrPort{}, nil, new(frame.Nonce))
		reasons, seconds = append(reasons, reason), append(seconds, datagrams[1])
	}
	if slices.Index(reasons, counters.Incomplete) != len(far.partial) {
		t.Errorf("the reasons are %q", reasons)
	}
	for i, datagram := range seconds[1:] {
		if got, _ := far.Open(datagram, netip.AddrPort{}, nil, new(frame.Nonce)); len(got) != fullSize {
			t.Errorf("frame %d, which was not the oldest, has %d bytes", i+1, len(got))
		}
	}
}

// FuzzDatagrams seals its inputs as a neighbour would, and also tries them as they are.
func FuzzDatagrams(f *testing.F) {
	half := make([]byte, 30)
	f.Add(byte(kindPiece), append([]byte{0, 0, 0, 1, 0, 60, 0, 2}, half...), append([]byte{0, 0, 0, 1, 0, 60, 1, 2}, half...))
	f.Add(byte(kindPiece), []byte{0, 0, 0, 1, 0, 60, 7, 8, 1}, []byte{0, 0, 0, 1, 255, 255, 0, 1})
	f.Add(byte(kindProbe), []byte("a probe"), []byte{1})
	f.Fuzz(func(t *testing.T, kind byte, first, second []byte) {
		near, far := twoEnds()
		for _, body := range [][]byte{first, second} {
			if _, ok := IndexOf(body); ok {
				if got, reason := far.Open(bytes.Clone(body), netip.AddrPort{}, nil, new(frame.Nonce)); got != nil || reason == counters.None {
					t.Fatal("an unsealed datagram was taken")
				}
			}
			datagram := slices.Concat(make([]byte, frame.PrefixSize), body, make([]byte, frame.TagSize))
			near.seal(datagram, uint32(kind), new(frame.Nonce))
			if got, _ := far.Open(datagram, netip.AddrPort{}, nil, new(frame.Nonce)); got != nil && (len(got) < frame.HeaderSize || len(got) > frame.MaxSize) {
				t.Fatalf("a frame has %d bytes", len(got))
			}
		}
	})
}
