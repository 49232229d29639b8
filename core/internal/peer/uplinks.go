package peer

import (
	"context"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/internal/iprange"
)

// The interfaces are looked at this often, or more seldom where that takes long.
const (
	surveyEvery = 500 * time.Millisecond
	surveyShare = 50
)

// Uplink is one that the operator has named.
type Uplink struct {
	Name string
	underlay.Uplink
	Terms Terms
}

// uplinks is the named uplinks and what has become of them. It does not change once made.
type uplinks struct {
	named []Uplink
	underlay.Survey
}

// SetUplinks has each link keep a path over each of these.
func (m *Manager) SetUplinks(named []Uplink) {
	_, _ = actor.Ask(context.Background(), m.surveyor, func(s *surveyor) time.Duration { // it fails only as the node stops
		s.named = named
		return s.Step()
	})
}

// surveyor is the actor that follows the machine's interfaces.
type surveyor struct {
	m     *Manager
	named []Uplink
}

func (s *surveyor) Step() time.Duration {
	m, start := s.m, clock.Now()
	var wanted []underlay.Uplink
	for _, u := range s.named {
		wanted = append(wanted, u.Uplink)
	}
	found := &uplinks{s.named, m.network.RouteUplinks(uint32(m.plane.Identity.ID), wanted)}
	if was := m.uplinks.Swap(found); !reflect.DeepEqual(was, found) {
		for _, l := range m.links.All() {
			l.wake()
		}
		m.table.Wake()
	}
	if len(s.named) == 0 {
		return actor.Never
	}
	return max(surveyEvery, surveyShare*(clock.Now()-start))
}

func (s *surveyor) Stop() { s.m.network.RouteUplinks(uint32(s.m.plane.Identity.ID), nil) }

// sideOf returns the uplink that has one of the machine's addresses, if any.
func (u *uplinks) sideOf(address netip.Addr) side {
	for i, state := range u.Uplinks {
		if slices.Contains(state.Addresses, address) {
			return side{u.named[i].Name, u.named[i].Terms}
		}
	}
	return side{}
}

func (u *uplinks) placeOf(name string) int {
	return slices.IndexFunc(u.named, func(named Uplink) bool { return named.Name == name })
}

// serve reports whether an address is reached by uplinks, and not on another of the
// machine's networks.
func (u *uplinks) serve(address netip.Addr) bool {
	return len(u.named) > 0 && address.IsGlobalUnicast() && !iprange.Covers(u.Networks, address)
}

// sourceOn returns an uplink's address for reaching another, if it has one.
func (u *uplinks) sourceOn(name string, to netip.Addr) netip.Addr {
	if place := u.placeOf(name); place >= 0 {
		for _, address := range u.Uplinks[place].Addresses {
			if address.Is4() == to.Is4() {
				return address
			}
		}
	}
	return netip.Addr{}
}

// sourcesFor returns the addresses to dial another from, the preferred first. The
// invalid one leaves the choice to the machine's routes.
func (u *uplinks) sourcesFor(to netip.Addr) []netip.Addr {
	var first, last []netip.Addr
	for _, named := range u.named {
		switch source := u.sourceOn(named.Name, to); {
		case !source.IsValid() || !u.serve(to):
		case named.Terms.Backup:
			last = append(last, source)
		default:
			first = append(first, source)
		}
	}
	return slices.Concat(first, []netip.Addr{{}}, last)
}

func (u *uplinks) warnings() (warnings []string) {
	for i, named := range u.named {
		switch state := u.Uplinks[i]; {
		case len(state.Addresses) == 0:
			warnings = append(warnings, fmt.Sprintf("uplink %s is not in use: %s is absent, down or without an address", named.Name, named.Interface))
		case state.Fault != "":
			warnings = append(warnings, fmt.Sprintf("the packets of uplink %s may leave by another interface: %s", named.Name, state.Fault))
		}
	}
	return warnings
}

// HasUplinks reports whether the operator has named any.
func (m *Manager) HasUplinks() bool { return len(m.uplinks.Load().named) > 0 }

// Spares reports whether one of the machine's addresses is that of a backup uplink
// which no link needs.
func (m *Manager) Spares(address netip.Addr) bool {
	uplink := m.uplinks.Load().sideOf(address)
	if !uplink.terms.Backup {
		return false
	}
	for _, l := range m.links.All() {
		if l.lead().state().uplink.ours == uplink {
			return false
		}
	}
	return true
}

// UplinkOf names the uplink that a link's lane crosses, at this end or else at the other.
func (m *Manager) UplinkOf(lane *lane.Lane) string {
	if l := m.links.Get(lane.Neighbour); l != nil {
		for _, p := range l.paths() {
			if p.lane == lane {
				return p.state().uplink.name()
			}
		}
	}
	return ""
}
