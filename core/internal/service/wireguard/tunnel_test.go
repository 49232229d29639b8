package wireguard

import (
	"encoding/binary"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
)

const network = "10.98.0.0/24"

var lanHost = netip.MustParseAddr("192.168.7.50")

func (r *rig) fromDevice(p []byte, partial bool) {
	w := r.Plane.NewWorker()
	w.FromDevice(p, partial)
	w.Flush()
}

func TestAClientSendsOnlyFromItsOwnAddress(t *testing.T) {
	r := newRig(t, network)
	phone, tablet, mac := r.connect("phone"), r.connect("tablet"), r.connect("mac")
	for _, forged := range []netip.Addr{tablet.address, mac.address.Next(), lanHost} {
		phone.sendAs(forged, mac.address)
	}
	phone.sendAs(phone.address, mac.address)
	mac.expectFrom(phone.address)
	if got := r.drops("forged_source"); got != 3 {
		t.Errorf("%d packets count as forged, want 3", got)
	}
}

func TestRemoveAndReplaceEndAKeyAtOnce(t *testing.T) {
	r := newRig(t, network)
	phone, lost, mac := r.connect("phone"), r.connect("tablet"), r.connect("mac")
	_, err := r.Remove("Phone")
	check(t, err)
	tablet := r.connect("tablet")
	if tablet.address != lost.address {
		t.Errorf("the address went from %s to %s", lost.address, tablet.address)
	}
	for _, gone := range []*app{phone, lost} {
		gone.sendAs(gone.address, mac.address)
		r.fromDevice(datagram(lanHost, gone.address), false)
	}
	tablet.expectFrom(lanHost)
	for range 20 { // mac has kept its session, and hears nobody else
		mac.sendAs(mac.address, mac.address)
		mac.expectFrom(mac.address)
	}
	if got := r.drops("unknown_destination"); got != 1 {
		t.Errorf("%d packets had no destination, want the one for phone", got)
	}
}

func TestARemovalThatCannotBeStoredStillCutsOff(t *testing.T) {
	r := newRig(t, network)
	phone := r.connect("phone")
	r.mu.Lock()
	dir := r.Store.Dirs[0]
	check(t, os.Rename(dir, dir+".away"))
	r.mu.Unlock()
	if _, err := r.tryAdd(Request{Name: "tablet"}); err == nil || !strings.Contains(err.Error(), "make state_dir writable") {
		t.Errorf("add: %v", err)
	}
	if _, err := r.Remove("phone"); err == nil || !strings.Contains(err.Error(), "is cut off, but would return") {
		t.Errorf("remove: %v", err)
	}
	r.fromDevice(datagram(lanHost, phone.address), false)
	if rows, _ := r.List(); len(rows) != 1 || rows[0].Served || r.drops("unknown_destination") != 1 || len(r.Warnings()) == 0 {
		t.Errorf("the list is %+v, and the warnings are %q", rows, r.Warnings())
	}
	check(t, os.Rename(dir+".away", dir))
	_, err := r.Remove("phone")
	check(t, err)
	r.restart()
	if rows, _ := r.List(); len(rows)+len(r.Warnings()) > 0 {
		t.Errorf("the list is %+v, and the warnings are %q", rows, r.Warnings())
	}
}

func TestAfterARestartTheGatewayFindsASilentClient(t *testing.T) {
	r := newRig(t, network)
	phone := r.connect("phone")
	await(t, "the endpoint is stored, as a kill would need", func() bool {
		stored, _, _ := r.Store.load()
		return stored.Clients[0].Path.Remote.IsValid()
	})
	r.restart()
	await(t, "they shake hands, with no packet to prompt that", func() bool {
		rows, _ := r.List()
		return rows[0].LastHandshake != nil
	})
	r.fromDevice(datagram(lanHost, phone.address), false)
	phone.expectFrom(lanHost)
}

func TestAPartialChecksumIsFinishedForAClient(t *testing.T) {
	r := newRig(t, network)
	phone := r.connect("phone")
	from, to := netip.AddrPortFrom(lanHost, 80), netip.AddrPortFrom(phone.address, 4000)
	for field, p := range map[int][]byte{26: ippackettest.UDP(from, to), 36: ippackettest.TCP(from, to, ippacket.ACK)} {
		pseudo := checksum.Checksum(slices.Concat(p[12:20], []byte{0, p[9], 0, byte(len(p) - 20)}), 0)
		binary.BigEndian.PutUint16(p[field:], pseudo)
		r.fromDevice(p, true)
		if sum := checksum.Checksum(phone.receive()[20:], pseudo); sum != 0xffff {
			t.Errorf("protocol %d sums to %#x", p[9], sum)
		}
	}
}

func TestNoDatagramIsSentToAClientsAddress(t *testing.T) {
	r := newRig(t, "127.0.9.0/24")
	inside, outside := listen(t, netip.MustParseAddrPort("127.0.9.2:0")), listen(t, loopback)
	defer inside.Close()
	defer outside.Close()
	for conn, refused := range map[string]bool{inside.LocalAddr().String(): true, outside.LocalAddr().String(): false} {
		to, err := r.tunnel.socket.ParseEndpoint(conn)
		check(t, err)
		if err := r.tunnel.socket.Send([][]byte{{0}}, to); (err != nil) != refused {
			t.Errorf("sending to %s: %v", conn, err)
		}
	}
}

func TestPacketsForAbsentClientsTakeBoundedMemory(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // which empties the pools
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	r := newRig(t, network)
	for _, name := range []string{"a", "b", "c", "d"} {
		r.add(name)
	}
	idle := heap() - before
	for _, c := range r.state.Clients {
		for range 512 {
			r.fromDevice(datagram(lanHost, c.Addresses[0]), false)
		}
		await(t, "the library has taken them", func() bool { return len(r.tunnel.pipe.queue) == 0 })
	}
	flooded := heap() - before
	t.Logf("idle: %d KiB; flooded: %d KiB", idle>>10, flooded>>10)
	if idle > 2<<20 || flooded > 14<<20 {
		t.Error("that is too much")
	}
}

func TestAWindowHoldsItsReaderButNotForPacketsThatWereDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWindow()
		waited := func() time.Duration {
			start := time.Now()
			w.wait()
			return time.Since(start)
		}
		if w.enter(windowSize - 1); waited() != 0 {
			t.Error("it waited with room left")
		}
		w.enter(1)
		go func() {
			for range windowSize / 2 {
				time.Sleep(time.Millisecond)
				w.leave(1)
			}
		}()
		if got := waited(); got != windowSize/2*time.Millisecond {
			t.Errorf("it waited %v for half to leave", got)
		}
		if w.enter(windowSize); waited() != windowPatience {
			t.Error("it did not give the packets up in time")
		}
		w.leave(windowSize)
		if w.enter(windowSize); waited() == 0 {
			t.Error("late packets have widened the window")
		}
	})
}

func TestANetworkIsAnnouncedBeforeItsClientsSendAndAfterTheyStop(t *testing.T) {
	r := newRig(t, network)
	r.add("phone")
	r.SetNetworks(prefixes("10.97.0.0/24"), false)
	if rows, _ := r.List(); rows[0].Served || !strings.Contains(r.Warnings()[0], "not served (phone)") || r.Plane.Gateway.Load().Announced != 0 {
		t.Errorf("the list is %+v, and the warnings are %q", rows, r.Warnings())
	}
	if got := r.Plane.Directory.Load().Self.Clients; !slices.Equal(got, prefixes("10.97.0.0/24", network)) {
		t.Errorf("it announces %v", got)
	}
	r.forgetRetired()
	if got := r.Plane.Directory.Load().Self.Clients; len(got) != 1 {
		t.Errorf("in the end it announces %v", got)
	}
	r.SetNetworks(prefixes(network), false)
	if rows, _ := r.List(); !rows[0].Served || r.Plane.Gateway.Load().Announced == 0 {
		t.Errorf("phone is %+v, and may send at %v", rows, r.Plane.Gateway.Load().Announced)
	}
}
