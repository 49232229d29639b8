package why

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/iprange"
)

const (
	// tryFor outlasts three SYNs, and the 3 s in which a router gives up on ARP.
	tryFor = 4500 * time.Millisecond
	// refusalWait is how long a datagram's refusal may take, beyond the round trip.
	refusalWait = 500 * time.Millisecond
	// arpWait is how much longer a router takes to find that a host is off.
	arpWait = 3 * time.Second
	// lossy is a path's loss from which a whole try may be lost.
	lossy = 0.1
)

// try asks the member what it would do with the target's first packet, and then sends one.
func (q *diagnosis) try() *fault {
	source, f := q.source()
	if f != nil {
		return f
	}
	if q.member != q.members.Self {
		reply := q.askAbout(source, q.target.Protocol, netip.AddrPortFrom(q.address, q.target.Port))
		if f := q.dropped(reply.GetDropped(), source); f != nil {
			return f
		}
		q.admitted = reply != nil
	} else if q.target.Port == 0 && q.member.Has(q.address) {
		q.result.Finding = q.target.Host + " is this node"
		return nil
	}
	select {
	case q.trying <- struct{}{}:
		defer func() { <-q.trying }()
	case <-q.ctx.Done():
		return nil
	}
	watch := q.Plane.Watch(netip.AddrPortFrom(q.address, q.target.Port))
	defer watch.Stop()
	ctx, cancel := context.WithTimeout(q.ctx, tryFor+q.roundTrip())
	defer cancel()
	err := q.send(ctx, source, watch)
	if f = q.judge(err, watch); f != nil && os.IsTimeout(err) && q.result.Loss >= lossy {
		f.advice = fmt.Sprintf("ask again, as the path loses %.0f%% and the try may just have been lost; if it lasts, %s", 100*q.result.Loss, f.advice)
	}
	return f
}

// askAbout asks the member what it would do with a first packet.
func (q *diagnosis) askAbout(source netip.Addr, protocol config.Protocol, to netip.AddrPort) *wirepb.Reply {
	packet := &wirepb.FirstPacket{Source: source.AsSlice(), Destination: to.Addr().AsSlice(), Protocol: string(protocol), Port: uint32(to.Port())}
	return q.inquire(q.member, &wirepb.Inquiry{Packet: packet}, tries)
}

func (q *diagnosis) roundTrip() time.Duration {
	return time.Duration(q.result.RTTMs * float64(time.Millisecond))
}

// what names the traffic.
func (q *diagnosis) what() string {
	if q.target.Port == 0 {
		return "pings"
	}
	return fmt.Sprintf("%s port %d", q.target.Protocol, q.target.Port)
}

// source asks the machine which address it would send from, and so whether it would use the tunnel.
func (q *diagnosis) source() (netip.Addr, *fault) {
	own := q.members.Self.AddressLike(q.address)
	switch {
	case q.Plane.Device == nil:
		return own, faultf(status.CauseLocal, q.self, "this node only relays").advise(`set interface.mode to "tun" or "userspace"`)
	case !own.IsValid():
		return own, faultf(status.CauseLocal, q.self, "this node has no address of the IP version of %s", q.address).advise("use the other version")
	}
	conn, err := q.Dial(q.ctx, "udp", netip.AddrPortFrom(q.address, max(q.target.Port, 1)).String())
	if errors.Is(err, errors.ErrUnsupported) {
		return own, nil
	}
	if err == nil {
		from, _ := netip.ParseAddrPort(conn.LocalAddr().String())
		if _ = conn.Close(); q.members.Self.Owns(from.Addr().Unmap()) {
			return from.Addr().Unmap(), nil
		}
	}
	if err == nil && q.members.Outside(q.address) {
		return own, faultf(status.CauseLocal, q.self, "this machine sends to %s by a network of its own, and not through the exit", q.address).
			advise(`look at that network, which "ip route get %s" shows; exit.lan = false blocks it`, q.address)
	}
	return own, faultf(status.CauseLocal, q.self, "this machine does not route %s into the mesh", q.address).
		advise(`"plait status" names what is in the way, and "ip route get %s" shows it`, q.address)
}

// dropped explains the member's reason to drop the packet, if it has one.
func (q *diagnosis) dropped(reason string, source netip.Addr) *fault {
	name := q.member.Name()
	switch reason {
	case "":
		return nil
	case counters.Firewall.String():
		return faultf(status.CauseFirewall, name, "the firewall of %s has no rule for %s from %s", name, q.what(), q.self).
			advise(addRule, q.rule())
	case counters.Device.String():
		return faultf(status.CauseClosed, name, "%s only relays, and takes no traffic itself", name).advise(`set interface.mode there to "tun" or "userspace"`)
	case counters.WrongDestination.String():
		return faultf(status.CauseRouter, name, "%s forwards nothing to %s, as an exit keeps private addresses and its own networks shut", name, q.address).
			advise(`to open one, grant it with "plait ca renew %s --subnet"`, name)
	}
	return faultf(status.CauseLocal, q.self, "%s would drop a packet from %s, as %.32q", name, source, reason).advise("ask again once both nodes have this one's latest certificate")
}

const addRule = "add an allow block to its firewall, or the policy's, with %s"

func (q *diagnosis) rule() string {
	rule := fmt.Sprintf("nodes = [%q], protocol = %q", q.self, q.target.Protocol)
	if q.target.Port != 0 {
		rule += fmt.Sprintf(", ports = [%d]", q.target.Port)
	}
	if q.member.Has(q.address) {
		return rule + fmt.Sprintf(" and to_nodes = [%q]", q.member.Name())
	}
	return rule + fmt.Sprintf(" and to_cidrs = [%q]", q.address)
}

// send returns nil for an answer, and for a datagram that nothing refuses.
func (q *diagnosis) send(ctx context.Context, source netip.Addr, watch *dataplane.Watch) error {
	if q.target.Port == 0 {
		return q.echo(ctx, source, watch)
	}
	target := netip.AddrPortFrom(q.address, q.target.Port).String()
	if q.target.Protocol == config.ProtocolTCP {
		return q.connect(ctx, target)
	}
	conn, err := q.Dial(ctx, "udp", target)
	if err != nil {
		return err
	}
	defer conn.Close()
	return q.sendDatagrams(conn, watch)
}

// sendDatagrams sends a few, as one or its refusal may be lost.
func (q *diagnosis) sendDatagrams(conn net.Conn, watch *dataplane.Watch) error {
	const datagrams = 3
	waits := slices.Repeat([]time.Duration{refusalWait / datagrams}, datagrams)
	if waits[datagrams-1] += q.roundTrip(); !q.member.Has(q.address) && q.member.Owns(q.address) {
		waits[datagrams-1] += arpWait
	}
	for _, wait := range waits {
		_ = conn.SetDeadline(time.Now().Add(wait))
		_, err := conn.Write(nil)
		if err == nil {
			_, err = conn.Read(make([]byte, 1))
		}
		if !os.IsTimeout(err) {
			return err
		}
		select {
		case from := <-watch.Unreachable: // of which the userspace stack tells no reader
			if from == q.address {
				return syscall.ECONNREFUSED
			}
			return syscall.EHOSTUNREACH
		default:
		}
	}
	// What the machine sends to itself never passes the device.
	if !watch.Sent() && !q.members.Self.Has(q.address) || q.withdrawn() {
		return os.ErrDeadlineExceeded
	}
	if q.result.Finding = "nothing refused a datagram, and UDP gives no more proof"; q.unasked() {
		q.result.Finding += "; the firewall of " + q.member.Name() + " may drop it, and could not be asked"
	}
	return nil
}

func (q *diagnosis) withdrawn() bool {
	return !q.member.Has(q.address) && iprange.Covers(q.member.Router.Withdrawn, q.address)
}

// unasked reports whether the target is at or behind a member that has not spoken for its firewall.
func (q *diagnosis) unasked() bool { return !q.admitted && q.member != q.members.Self }

// judge explains the outcome of send.
func (q *diagnosis) judge(err error, watch *dataplane.Watch) *fault {
	name, own := q.member.Name(), q.member.Has(q.address)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, syscall.ECONNREFUSED):
		f := faultf(status.CauseClosed, name, "nothing listens on %s of %s", q.what(), q.address)
		if own {
			return f.advise("start the service, and have it listen on that address and not on localhost alone; in userspace mode, add an expose block; if it does listen, that machine's own firewall rejects")
		}
		return f.advise("start the service on that host; if it does listen, a firewall there or on the way rejects")
	case q.member == q.members.Self && own, errors.Is(err, os.ErrPermission), !watch.Sent(), watch.Answered():
		return faultf(status.CauseLocal, q.self, "this machine's own firewall stops %s to %s, or the answer", q.what(), q.address).advise(`let the mesh's interface through it; see "nft list ruleset"`)
	case q.unasked() && !isFirstRelease(q.member) && os.IsTimeout(err):
		return faultf(status.CauseUnreachable, name, "%s has stopped answering", name).advise("ask again; if it lasts, see that it runs, and the network on the way")
	case q.unasked() && own && isFirstRelease(q.member):
		return faultf(status.CauseFirewall, name, "%s drops %s, and does not say where, as the first release cannot", name, q.what()).advise("look at its firewall block, and at its machine's own firewall")
	case q.unasked() && os.IsTimeout(err):
		return faultf(status.CauseRouter, name, "no answer comes from %s, and %s runs the first release, which cannot say whether it passes %s on", q.address, name, q.what()).
			advise("look at the firewall block of %s, at its forwarding and NAT, and then at the host", name)
	case own:
		return faultf(status.CauseFirewall, name, "Plait on %s lets %s in, but its machine does not answer", name, q.what()).
			advise(`let the mesh's interface through that machine's own firewall, and see "plait status" there`)
	case q.withdrawn():
		return faultf(status.CauseRouter, name, "%s has withdrawn the subnet of %s", name, q.address).advise(`"plait status" there says why`)
	case slices.ContainsFunc([]error{syscall.EHOSTUNREACH, syscall.ENETUNREACH}, func(kind error) bool { return errors.Is(err, kind) }):
		return faultf(status.CauseUnreachable, name, "beyond %s, %s is reported unreachable", name, q.address).advise("see that the host is on, and has that address")
	case q.member.Owns(q.address) && !iprange.Covers(q.member.Clients, q.address):
		return faultf(status.CauseRouter, name, "%s passes %s on to %s, and no answer comes back", name, q.what(), q.address).
			advise("if that host has no route to the mesh, set subnets.masquerade on %s; otherwise look at the firewalls of both", name)
	}
	return faultf(status.CauseUnreachable, name, "%s passes %s on to %s, and no answer comes back", name, q.what(), q.address).
		advise("try it from %s itself; if it works there, let the mesh's interface through that machine's own firewall, as Docker and ufw forward nothing", name)
}

// connect opens another connection only while the earlier ones are overdue.
func (q *diagnosis) connect(ctx context.Context, target string) error {
	outcome, answered := hedge(ctx, hedgeEvery+q.roundTrip(), func(ctx context.Context) (dialled, bool) {
		conn, err := q.Dial(ctx, "tcp", target)
		if err == nil {
			_ = conn.Close()
		}
		return dialled{err}, ctx.Err() == nil && !os.IsTimeout(err)
	})
	if !answered {
		return context.DeadlineExceeded
	}
	return outcome.err
}

type dialled struct{ err error }
