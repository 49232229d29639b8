package core

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/admin"
	"github.com/plait-mesh/plait/core/internal/firewall"
	"github.com/plait-mesh/plait/transport/identity"
)

// differs notes a setting's change, if it has changed.
func differs[T any](p *plan, name string, old, next T) bool {
	was, is := fmt.Sprint(old), fmt.Sprint(next)
	if was != is {
		p.change("%s: %s → %s", name, was, is)
	}
	return was != is
}

func (n *Node) prepareLog(p *plan) error {
	old, next := p.old.Log, p.next.Log
	differs(p, "log.level", strings.ToLower(old.Level.String()), strings.ToLower(next.Level.String()))
	differs(p, "log.format", old.Format, next.Format)
	p.onCommit(func() { n.handler.Set(next.Level, next.Format == "json") })
	return nil
}

func (n *Node) prepareSocket(p *plan) error {
	if !differs(p, "admin.socket", p.old.Admin.Socket, p.next.Admin.Socket) {
		return nil
	}
	socket, err := admin.Listen(p.next.Admin.Socket)
	if err != nil {
		return err
	}
	p.onAbort(func() { _ = socket.Close() })
	p.socket = socket
	return nil
}

func (n *Node) prepareCredentials(p *plan) error {
	if p.isStart() {
		return nil
	}
	old, next := p.old.credentials, p.next.credentials
	renewed := !bytes.Equal(old.Certificate.Raw, next.Certificate.Raw)
	if renewed {
		if err := next.Certificate.ValidAt(n.options.Clock()); errors.Is(err, identity.ErrExpired) {
			return fmt.Errorf("%s: %w", p.next.Identity.Cert, err)
		}
		p.change("certificate: renewed until %s", next.Certificate.NotAfter.UTC().Format(time.RFC3339))
	}
	if !old.Trust.Equal(next.Trust) {
		p.change("trusted CAs: %v → %v", old.Trust.Issuers(), next.Trust.Issuers())
	} else if !renewed {
		return nil
	}
	p.onCommit(func() { n.keeper.SetCredentials(next) })
	return nil
}

func (n *Node) prepareFirewall(p *plan) error {
	old, next := p.old.Firewall, p.next.Firewall
	switch {
	case reflect.DeepEqual(old, next):
	case next == nil:
		p.change("firewall: off")
		p.onCommit(func() { n.plane.Firewall.Store(nil) })
	case old == nil:
		p.change("firewall: on, allow rules: %d", len(next.Allow))
		p.onCommit(func() { n.plane.Firewall.Store(firewall.New(next.Allow)) })
	default:
		p.change("firewall: changed, allow rules: %d", len(next.Allow))
		p.onCommit(func() { n.plane.Firewall.Load().SetRules(next.Allow) })
	}
	return nil
}

func (n *Node) prepareInterface(p *plan) error {
	old, next := p.old.Interface, p.next.Interface
	differs(p, "interface.mtu", old.MTU, next.MTU)
	if differs(p, "interface.offloads", old.Offloads, next.Offloads) {
		p.onCommit(func() { n.links.SetOffloads(next.Offloads) })
	}
	if !p.isStart() {
		p.commits = append(p.commits, func() error { return n.device.Change(old, next) })
	}
	return nil
}

func (n *Node) prepareSubnets(p *plan) error {
	old, next := p.old.Subnets, p.next.Subnets
	accept, decline := differs(p, "subnets.accept", old.Accept, next.Accept), differs(p, "subnets.decline", old.Decline, next.Decline)
	if !accept && !decline && !p.isStart() {
		return nil
	}
	declined := next.Decline
	if !next.Accept {
		declined = []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)}
	}
	p.onCommit(func() { n.census.Decline(declined) })
	return nil
}

func (n *Node) prepareListen(p *plan) error {
	if differs(p, "advertise", p.old.Advertise, p.next.Advertise) {
		p.onCommit(func() { n.links.SetAdvertise(p.next.Advertise) })
	}
	if differs(p, "shortcuts", p.old.Shortcuts, p.next.Shortcuts) {
		p.onCommit(func() {
			n.sessions.Shortcuts.Store(p.next.Shortcuts)
			n.plane.Wake()
		})
	}
	if !differs(p, "listen", p.old.Listen, p.next.Listen) {
		return nil
	}
	binding, err := n.links.Bind(p.next.Listen)
	if err != nil {
		return err
	}
	p.onAbort(binding.Abort)
	p.onCommit(binding.Commit)
	return nil
}

func (n *Node) preparePeers(p *plan) error {
	before := len(p.changes)
	find := func(peers []config.Peer, name string) int {
		return slices.IndexFunc(peers, func(peer config.Peer) bool { return peer.Name == name })
	}
	for _, peer := range p.old.Peers {
		if find(p.next.Peers, peer.Name) < 0 {
			p.change("peer %s: removed", peer.Name)
		}
	}
	for _, peer := range p.next.Peers {
		if i := find(p.old.Peers, peer.Name); i < 0 {
			p.change("peer %s: added at %s", peer.Name, peer.Address)
		} else {
			differs(p, "peer "+peer.Name, p.old.Peers[i].Address, peer.Address)
		}
	}
	if len(p.changes) > before {
		p.onCommit(func() { n.links.SetPeers(p.next.Peers) })
	}
	return nil
}
