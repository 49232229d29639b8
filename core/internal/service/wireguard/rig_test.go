package wireguard

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun/tuntest"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/transport/identity"
)

const patience = 30 * time.Second

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func listen(t *testing.T, at netip.AddrPort) *net.UDPConn {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
	check(t, err)
	return conn
}

var loopback = netip.MustParseAddrPort("127.0.0.1:0")

// rig is a gateway with no device and no link, on loopback.
type rig struct {
	*Service
	t       *testing.T
	address netip.AddrPort
	serving io.Closer
}

func newRig(t *testing.T, networks ...string) *rig {
	log := slog.New(slog.DiscardHandler)
	tree, plane := actor.NewTree("node", log), &dataplane.Plane{}
	r := &rig{t: t, address: loopback, Service: &Service{Options: Options{
		Group: tree.Root, Plane: plane, Store: Store{Dirs: []string{t.TempDir()}, Node: "office"}, Log: log,
		Announce: func(networks []netip.Prefix) {
			self := &directory.Member{Clients: networks, Certificate: &identity.Certificate{Subnets: prefixes("0.0.0.0/0", "::/0")}}
			plane.Directory.Store(directory.New(self, nil, directory.Choices{}))
		},
	}}}
	r.SetNetworks(prefixes(networks...), true)
	r.start()
	t.Cleanup(func() {
		_ = r.serving.Close()
		r.Close()
		tree.Root.Stop()
	})
	return r
}

func (r *rig) start() {
	check(r.t, r.Load())
	conn := listen(r.t, r.address)
	r.address, r.serving = conn.LocalAddr().(*net.UDPAddr).AddrPort(), r.Serve(conn)
}

func (r *rig) restart() {
	check(r.t, r.serving.Close())
	r.start()
}

var keysMade int

func newKey() (private key) {
	keysMade++
	copy(private[1:], fmt.Sprint(keysMade))
	return private
}

func (r *rig) tryAdd(request Request) (string, error) {
	if request.PublicKey == "" {
		request.PublicKey = newKey().public().String()
	}
	added, err := r.Add(request, time.Now())
	return fmt.Sprint(added.Addresses), err
}

func (r *rig) add(name string) string {
	r.t.Helper()
	addresses, err := r.tryAdd(Request{Name: name})
	check(r.t, err)
	return addresses
}

func (r *rig) drops(reason string) uint64 { return r.Plane.Drops.ByName()[reason] }

// app is the library as a client.
type app struct {
	t       *testing.T
	device  *device.Device
	tun     *tuntest.ChannelTUN
	address netip.Addr
}

func (r *rig) connect(name string) *app {
	private := newKey()
	added, err := r.Add(Request{Name: name, PublicKey: private.public().String(), Replace: true}, time.Now())
	check(r.t, err)
	var gateway key
	check(r.t, gateway.UnmarshalText([]byte(added.GatewayKey)))
	plane := &dataplane.Plane{}
	plane.Directory.Store(directory.New(&directory.Member{Certificate: &identity.Certificate{}}, nil, directory.Choices{}))
	a := &app{t: r.t, tun: tuntest.NewChannelTUN(), address: added.Addresses[0]}
	a.device = device.NewDevice(a.tun.TUN(), newSocket(listen(r.t, loopback), plane, newWindow(), newWindow(), func() {}), device.NewLogger(device.LogLevelSilent, ""))
	r.t.Cleanup(a.device.Close)
	check(r.t, a.device.IpcSet(fmt.Sprintf("private_key=%x\npublic_key=%x\nendpoint=%s\nallowed_ip=0.0.0.0/0\n", private[:], gateway[:], r.address)))
	check(r.t, a.device.Up())
	a.sendAs(a.address, a.address) // the gateway now knows where it is
	a.receive()
	return a
}

func datagram(from, to netip.Addr) []byte {
	return ippackettest.UDP(netip.AddrPortFrom(from, 1), netip.AddrPortFrom(to, 1))
}

func (a *app) sendAs(from, to netip.Addr) { a.tun.Outbound <- datagram(from, to) }

func (a *app) receive() []byte {
	a.t.Helper()
	select {
	case p := <-a.tun.Inbound:
		return p
	case <-time.After(patience):
		a.t.Fatalf("nothing came for %s", a.address)
		return nil
	}
}

// expectFrom looks at the source of the next packet.
func (a *app) expectFrom(want netip.Addr) {
	a.t.Helper()
	if got := netip.AddrFrom4([4]byte(a.receive()[12:])); got != want {
		a.t.Errorf("%s got a packet from %s, want one from %s", a.address, got, want)
	}
}
