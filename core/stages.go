package core

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/core/internal/service/admin"
	"github.com/plait-mesh/plait/transport/identity"
)

// differs notes a setting's change, if it has changed.
func differs[T any](p *plan, name string, old, next T) bool {
	was, is := fmt.Sprint(old), fmt.Sprint(next)
	if was != is {
		p.change("%s: %s → %s", name, cmp.Or(was, "none"), cmp.Or(is, "none"))
	}
	return was != is
}

// compare notes the blocks of one kind that have come or gone, and passes those
// that stay to kept.
func compare[T any](p *plan, kind string, old, next []T, name func(T) string, kept func(label string, old, next T)) {
	find := func(blocks []T, wanted T) int {
		return slices.IndexFunc(blocks, func(block T) bool { return name(block) == name(wanted) })
	}
	for _, block := range old {
		if find(next, block) < 0 {
			p.change("%s %s: removed", kind, name(block))
		}
	}
	for _, block := range next {
		if i := find(old, block); i < 0 {
			p.change("%s %s: added", kind, name(block))
		} else {
			kept(kind+" "+name(block), old[i], block)
		}
	}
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
	differs(p, "identity.ca", p.old.Identity.CA, p.next.Identity.CA)
	differs(p, "identity.cert", p.old.Identity.Cert, p.next.Identity.Cert)
	differs(p, "identity.key", p.old.Identity.Key, p.next.Identity.Key)
	old, next := p.old.credentials, p.next.credentials
	renewed := !bytes.Equal(old.Certificate.Raw, next.Certificate.Raw)
	if renewed {
		// One that is not valid yet is taken only if there is nothing to lose.
		now := n.options.Clock()
		if err := next.Certificate.ValidAt(now); errors.Is(err, identity.ErrExpired) || err != nil && old.Certificate.ValidAt(now) == nil {
			return fmt.Errorf("%s: %w", p.next.Identity.Cert, err)
		}
		p.change("certificate: renewed until %s", next.Certificate.NotAfter.UTC().Format(time.RFC3339))
	}
	if !old.Trust.Equal(next.Trust) {
		p.change("trusted CAs: %v → %v", old.Trust.Issuers(), next.Trust.Issuers())
	} else if !renewed {
		return nil
	}
	p.onCommit(func() {
		n.revocations.Expect(next.Trust)
		n.verifier.SetCredentials(next)
	})
	return nil
}

func (n *Node) prepareInterface(p *plan) error {
	old, next := p.old.Interface, p.next.Interface
	differs(p, "interface.mtu", old.MTU, next.MTU)
	if differs(p, "interface.offloads", old.Offloads, next.Offloads) {
		p.onCommit(func() { n.ports.SetOffloads(next.Offloads) })
	}
	if !p.isStart() && old != next {
		p.try(func() error { return n.device.Change(old, next) }, func() error { return n.device.Change(next, old) })
	}
	return nil
}

func (n *Node) prepareListen(p *plan) error {
	if differs(p, "advertise", p.old.Advertise, p.next.Advertise) {
		p.onCommit(func() { n.ports.SetAdvertise(p.next.Advertise) })
	}
	if differs(p, "shortcuts", p.old.Shortcuts, p.next.Shortcuts) {
		p.onCommit(func() {
			n.sessions.Shortcuts.Store(p.next.Shortcuts)
			n.plane.Wake()
		})
	}
	if differs(p, "relay", !p.old.NoRelay, !p.next.NoRelay) {
		p.onCommit(func() { n.links.SetRelay(!p.next.NoRelay) })
	}
	if !differs(p, "listen", p.old.Listen, p.next.Listen) {
		return nil
	}
	binding, err := n.ports.Bind(p.next.Listen)
	if err != nil {
		return err
	}
	p.onAbort(binding.Abort)
	p.onCommit(binding.Commit)
	return nil
}

func (n *Node) preparePeers(p *plan) error {
	before := len(p.changes)
	compare(p, "peer", p.old.Peers, p.next.Peers, func(block config.Peer) string { return block.Name }, func(label string, old, next config.Peer) {
		differs(p, label, old.Address, next.Address)
		differs(p, label+": cost", old.Cost, next.Cost)
		differs(p, label+": backup", old.Backup, next.Backup)
		differs(p, label+": bandwidth in bit/s", old.Bandwidth, next.Bandwidth)
		differs(p, label+": tags", old.Tags, next.Tags)
	})
	if len(p.changes) > before {
		var peers []peer.Config
		for _, block := range p.next.Peers {
			peers = append(peers, peer.Config{Name: block.Name, Address: block.Address, Terms: peer.Terms{
				Cost: block.Cost, Backup: block.Backup, Bandwidth: block.Bandwidth, Tags: block.Tags,
			}})
		}
		p.onCommit(func() { n.links.SetPeers(peers) })
	}
	return nil
}
