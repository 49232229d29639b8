package wireguard

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.zx2c4.com/wireguard/device"

	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/transport/identity"
)

// tunnel is wireguard-go, with a socket on one side and the forwarding path on the other.
// The library checks that a packet's source is an address of the client that sealed it.
type tunnel struct {
	device *device.Device
	pipe   *pipe
	socket *socket
	plane  *dataplane.Plane
	log    *slog.Logger
	peers  map[key]*dataplane.Client
}

// openTunnel calls onHandshake, which must not block, for each handshake with a client.
func openTunnel(conn *net.UDPConn, plane *dataplane.Plane, private key, log *slog.Logger, onHandshake func()) *tunnel {
	in, out := newWindow(), newWindow()
	t := &tunnel{pipe: newPipe(plane, in, out), socket: newSocket(conn, plane, in, out, onHandshake), plane: plane, log: log}
	// What the library calls an error is routine here, such as a packet for a client that is away.
	t.device = device.NewDevice(t.pipe, t.socket, &device.Logger{Verbosef: t.hear, Errorf: t.hear})
	t.configure(fmt.Sprintf("private_key=%x\n", private[:]))
	_ = t.device.Up() // it could fail only to bind
	return t
}

// hear takes the library's log, which is its only word of a forged source.
func (t *tunnel) hear(format string, args ...any) {
	if strings.Contains(format, "disallowed source address") {
		t.plane.Drops.Add(counters.ForgedSource, 1)
	} else if !strings.Contains(format, "Routine:") && t.log.Enabled(context.Background(), slog.LevelDebug) {
		t.log.Debug("wireguard", "event", fmt.Sprintf(format, args...))
	}
}

// configure speaks WireGuard's configuration protocol.
func (t *tunnel) configure(lines string) {
	if err := t.device.IpcSet(lines); err != nil {
		t.log.Error("the WireGuard tunnel refused a setting", "error", err)
	}
}

// serve changes the list of clients. Those that stay as they were keep their sessions.
func (t *tunnel) serve(clients []client, networks []netip.Prefix, announced time.Duration) {
	gateway := &dataplane.Gateway{Networks: networks, Clients: map[netip.Addr]*dataplane.Client{}, Announced: announced}
	before := t.peers
	t.peers = map[key]*dataplane.Client{}
	for _, c := range clients {
		t.peers[c.Key] = before[c.Key]
	}
	// These go first, so that none has an address while that is another's.
	for public := range before {
		if _, stays := t.peers[public]; !stays {
			t.device.RemovePeer(device.NoisePublicKey(public))
		}
	}
	var absent []key
	for _, c := range clients {
		if known := before[c.Key]; known == nil || !slices.Equal(known.Addresses, c.Addresses) {
			t.peers[c.Key] = t.admit(c)
		}
		if before[c.Key] == nil && c.Path.Remote.IsValid() {
			t.configure(fmt.Sprintf("public_key=%x\nendpoint=%s\n", c.Key[:], c.Path))
			absent = append(absent, c.Key)
		}
		for _, address := range c.Addresses {
			gateway.Clients[address] = t.peers[c.Key]
		}
	}
	t.plane.Gateway.Store(gateway)
	for _, public := range absent {
		if p := t.device.LookupPeer(device.NoisePublicKey(public)); p != nil {
			_ = p.SendHandshakeInitiation(false) // the library tries again
		}
	}
}

func (t *tunnel) admit(c client) *dataplane.Client {
	lines := fmt.Sprintf("public_key=%x\nreplace_allowed_ips=true\n", c.Key[:])
	for _, address := range c.Addresses {
		lines += fmt.Sprintf("allowed_ip=%s/%d\n", address, address.BitLen())
	}
	t.configure(lines)
	to := t.device.LookupPeer(device.NoisePublicKey(c.Key))
	return &dataplane.Client{
		Addresses: c.Addresses,
		// The id follows the key, so that an address's next owner inherits no flow. One that
		// is a member's too does no harm, as a flow has the address in it.
		Identity: &identity.Certificate{ID: binary.LittleEndian.Uint32(c.Key[:])},
		Send: func(h *ippacket.Header, p []byte, partial bool) bool {
			return to != nil && t.pipe.offer(to, h, p, partial)
		},
	}
}

// activity is what the library has seen of a client since the tunnel opened.
type activity struct {
	path           path
	handshake      int64 // in Unix time, or zero
	received, sent uint64
}

func (t *tunnel) observe() map[key]activity {
	text, _ := t.device.IpcGet() // it writes to memory
	var (
		seen   = map[key]activity{}
		public key
	)
	for line := range strings.SplitSeq(text, "\n") {
		a := seen[public]
		switch name, value, _ := strings.Cut(line, "="); name {
		case "public_key":
			_, _ = hex.Decode(public[:], []byte(value))
			continue
		case "endpoint":
			a.path = parsePath(value)
		case "last_handshake_time_sec":
			a.handshake, _ = strconv.ParseInt(value, 10, 64)
		case "rx_bytes":
			a.received, _ = strconv.ParseUint(value, 10, 64)
		case "tx_bytes":
			a.sent, _ = strconv.ParseUint(value, 10, 64)
		}
		seen[public] = a
	}
	return seen
}

func (t *tunnel) close() {
	t.plane.Gateway.Store(nil)
	t.device.Close()
}
