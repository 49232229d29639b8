package netif

import (
	"cmp"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/service/netif/kernel"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// lookEvery is how often the node's links are looked at while there are subnets,
	// and how often a fault is tried again.
	lookEvery = time.Second
	// resyncEvery catches what the kernel changes without a word.
	resyncEvery = 10 * time.Second
)

// hostActor is the device's actor, which keeps the host as the mesh needs it.
type hostActor struct {
	*Device
	known    known
	pace     pace
	last     mesh          // of the last pass
	resyncAt time.Duration // when a pass is due though nothing has changed
}

func (d *Device) newActor() *hostActor {
	return &hostActor{Device: d, known: known{archive: d.parts.Archive, verifier: d.parts.Verifier}}
}

func (a *hostActor) Step() time.Duration {
	if a.host == nil {
		m := mesh{Settings: a.settings.Load().Settings, self: a.parts.Verifier.Credentials().Certificate}
		var report kernel.Report
		a.offer(m.judgeWithoutKernel(a.standIn != nil), &report)
		a.report.Store(&report)
		return actor.Never
	}
	now := clock.Now()
	if wait := a.pace.wait(now); wait > 0 {
		return wait
	}
	asked := a.settings.Load()
	// The exits of a reload get into the directory in a moment, and a pass without them would cut the machine off.
	if exit := asked.Exit; exit != nil && a.report.Load() != nil && now < asked.until && !slices.Equal(exit.Via, a.plane.Load().Directory.Load().Via) {
		return minPause
	}
	defer asked.met()
	m := a.mesh(asked.Settings, now)
	if a.disturbed.Swap(false) || now >= a.resyncAt || !reflect.DeepEqual(m, a.last) {
		a.reconcile(m, now)
	}
	a.memory.save(a.name, m.underlay, now)
	if slices.ContainsFunc(m.members, isRouter) {
		return min(lookEvery, a.resyncAt-now)
	}
	return a.resyncAt - now
}

func isRouter(c *identity.Certificate) bool { return len(c.Subnets) > 0 }

func (a *hostActor) mesh(settings Settings, now time.Duration) mesh {
	directory := a.plane.Load().Directory.Load()
	m := mesh{Settings: settings, self: directory.Self.Certificate, served: directory.Subnets, declined: directory.Declined}
	for i, exit := range []bool{directory.ExitIPv4 != nil, directory.ExitIPv6 != nil} {
		if exit {
			m.exits = append(m.exits, iprange.Everything[i])
		}
	}
	m.routed = a.routed
	m.members = a.known.members(directory, a.parts.Clock(), now)
	subnets := subnetsOf(m.members)
	if len(subnets) == 0 {
		return m
	}
	inUse := slices.DeleteFunc(a.parts.Links.Underlay(), func(address netip.Addr) bool { return !iprange.Covers(subnets, address) })
	// An absent router may dial from its own subnet, however long it stays away.
	for address := range a.memory.underlay {
		if iprange.Covers(subnets, address) && !iprange.Covers(m.served, address) {
			inUse = append(inUse, address)
		}
	}
	m.underlay, m.dialers = a.memory.underlay.with(inUse, now), a.host.Dialers()
	for _, bound := range a.parts.Ports.Listening() {
		m.ports = append(m.ports, bound.Port())
	}
	slices.Sort(m.ports)
	m.ports = slices.Compact(m.ports)
	return m
}

func (a *hostActor) reconcile(m mesh, now time.Duration) {
	// The node's sockets have their mark for as long as the host may have the rules.
	if m.Exit != nil {
		a.parts.Bypass.Set(true)
	}
	report := a.host.Reconcile(m.desire)
	a.parts.Bypass.Set(m.Exit != nil)
	if report.View != nil {
		forwards := func(device string, ipv6 bool) bool { return kernel.Forwards(cmp.Or(device, a.name), ipv6) }
		a.offer(m.judge(*report.View, report.Filtered, forwards), &report)
		m.routed, report.View = a.routed, nil
	}
	contested := a.pace.passed(now, clock.Now(), len(report.Mended) > 0)
	if contested {
		report.Fault("another program keeps changing %s, its addresses, routes or filter; have it leave them alone", a.name)
	} else if len(report.Mended) > 0 {
		a.parts.Log.Warn("mended what another program had changed", "what", strings.Join(report.Mended, ", "))
	}
	if len(report.Mended) > 0 {
		a.Mended.Notify()
	}
	a.last, a.resyncAt = m, now+resyncEvery
	if len(report.Faults) > 0 || a.deaf {
		a.resyncAt = now + lookEvery
	}

	// The node logs the first warnings itself, once it has started.
	before := a.report.Swap(&report)
	if before == nil {
		return
	}
	for _, fault := range report.Faults {
		if !slices.Contains(before.Faults, fault) {
			a.parts.Log.Error(fault)
		}
	}
	for _, warning := range report.Warnings {
		if !slices.Contains(before.Warnings, warning) {
			a.parts.Log.Warn(warning)
		}
	}
}

// offer tells the other members what the node can do for them.
func (a *hostActor) offer(s service, r *kernel.Report) {
	a.routed, r.Warnings = s.routed, append(r.Warnings, s.warnings...)
	a.parts.Plane.ServeExit(s.shut)
	a.parts.Members.SetRouter(s.Router)
}

const (
	minPause = 25 * time.Millisecond
	// After contestedAfter repairs with no calm between them, there is one a second.
	contestedAfter = 16
	calm           = 3 * time.Second
)

// pace spaces passes out. The zero value is ready.
type pace struct {
	nextAt, mendedAt time.Duration
	streak           int
}

func (p *pace) wait(now time.Duration) time.Duration { return p.nextAt - now }

// passed notes a pass, and reports whether another program is undoing them. A host
// whose routes never rest gets a tenth of a core, or else a pass each second.
func (p *pace) passed(start, end time.Duration, mended bool) (contested bool) {
	if start-p.mendedAt >= calm {
		p.streak = 0
	}
	if mended {
		p.streak, p.mendedAt = p.streak+1, start
	}
	pause := min(max(minPause, 9*(end-start)), lookEvery)
	if contested = p.streak >= contestedAfter; contested {
		pause = lookEvery
	}
	p.nextAt = end + pause
	return contested
}
