package overlay

import (
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/clock"
	"github.com/plait-mesh/plait/core/internal/links"
	"github.com/plait-mesh/plait/core/internal/supervise"
)

// lookEvery is how often the machine's own networks are read, while there are subnets.
const lookEvery = time.Second

// installing is the device's actor, which keeps the kernel's routes.
type installing struct {
	*Device
	links     *links.Manager
	setRoutes func([]netip.Prefix) error
	underlay  recent
	installed []netip.Prefix
	failure   error
}

func (r *installing) Step() time.Duration {
	if r.tun == nil {
		return supervise.Never
	}
	directory, underlay := r.plane.Load().Directory.Load(), r.underlay.with(r.links.Underlay(), clock.Now())
	var routes []netip.Prefix
	var warnings []string
	if len(directory.Subnets) > 0 {
		routes, warnings = plan(directory.Subnets, spared{
			declined: directory.Declined, local: localNetworks(r.name), own: directory.Self.Certificate.Subnets, underlay: underlay,
		})
	}
	if r.failure != nil || !slices.Equal(routes, r.installed) {
		r.failure = r.setRoutes(routes)
		r.installed = routes
	}
	if r.failure != nil {
		warnings = append(warnings, r.failure.Error())
	}
	r.mu.Lock()
	r.warnings = warnings
	r.mu.Unlock()
	if len(directory.Subnets) == 0 && r.failure == nil {
		return supervise.Never
	}
	return lookEvery
}
