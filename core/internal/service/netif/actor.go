package netif

import (
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/peer"
)

// lookEvery is how often the machine's own networks are read, while there are subnets.
const lookEvery = time.Second

// routeActor is the device's actor, which keeps the kernel's routes.
type routeActor struct {
	*Device
	links     *peer.Manager
	setRoutes func([]netip.Prefix) error
	underlay  recent
	installed []netip.Prefix
	// known is whether the kernel has just those. At first it is not: an earlier
	// actor, or on a persistent interface an earlier daemon, may have left others.
	known bool
}

func (r *routeActor) Step() time.Duration {
	if r.tun == nil {
		return actor.Never
	}
	directory, underlay := r.plane.Load().Directory.Load(), r.underlay.with(r.links.Underlay(), clock.Now())
	var routes []netip.Prefix
	var warnings []string
	if len(directory.Subnets) > 0 {
		routes, warnings = plan(directory.Subnets, spared{
			declined: directory.Declined, local: localNetworks(r.name), own: directory.Self.Certificate.Subnets, underlay: underlay,
		})
	}
	if !r.known || !slices.Equal(routes, r.installed) {
		err := r.setRoutes(routes)
		if r.installed, r.known = routes, err == nil; err != nil {
			warnings = append(warnings, err.Error())
		}
	}
	r.mu.Lock()
	r.warnings = warnings
	r.mu.Unlock()
	if len(directory.Subnets) == 0 && r.known {
		return actor.Never
	}
	return lookEvery
}
