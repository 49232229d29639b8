package config

import (
	"net/netip"

	"github.com/plait-mesh/plait/transport/identity"
)

const (
	maxAdmitted  = 64
	maxPreferred = 64
	maxPriority  = 1_000_000
	maxExits     = 16
)

// Subnets says which of other nodes' subnets get a route here, and how the node serves its own.
type Subnets struct {
	Accept bool
	// Decline has the ranges to leave out even so.
	Decline []netip.Prefix
	// Prefer has the ranges to take even where a network of the machine contains them.
	Prefer []netip.Prefix
	// Fallback leaves a subnet with no router in reach to the machine's own routes.
	Fallback bool
	// Admit has local networks that may reach the node's overlay addresses, as its subnets may.
	Admit []netip.Prefix
	// Masquerade turns forwarding on, and hides the mesh behind the router's own address.
	Masquerade bool
	// Priority chooses between the routers of one subnet. The highest serves.
	Priority int
}

// Exit sends the machine's traffic for the internet through another member.
type Exit struct {
	// Via has the exits' names, in order of preference. With none, that traffic goes nowhere.
	Via []string
	// LAN keeps the machine's own networks in reach.
	LAN bool
}

func (l *loader) decodeSubnets() {
	b, s := l.root.block("subnets"), &l.config.Subnets
	set(b, "accept", &s.Accept, value.asBool)
	setList(b, "decline", &s.Decline, maxItems, textual(parseCIDR))
	setList(b, "prefer", &s.Prefer, maxPreferred, textual(parseCIDR))
	set(b, "fallback", &s.Fallback, value.asBool)
	setList(b, "admit", &s.Admit, maxAdmitted, textual(parseCIDR))
	set(b, "masquerade", &s.Masquerade, value.asBool)
	set(b, "priority", &s.Priority, between(-maxPriority, maxPriority))
}

func (l *loader) decodeExit(mode Mode) {
	b, exit := l.root.block("exit"), Exit{LAN: true}
	if setList(b, "via", &exit.Via, maxExits, unrepeated(identity.ParseName)) && len(exit.Via) == 0 {
		l.addf(b.where("via"), "via names no exit; add one, or remove the exit block")
	}
	set(b, "lan", &exit.LAN, value.asBool)
	if !b.present {
		return
	}
	b.require("via", `["office"]`)
	l.config.Exit = &exit
	if mode == ModeNone {
		l.addf(b.at, "exit carries the machine's own traffic, of which mode %q takes none; remove one of them", mode)
	}
}
