package peer

import (
	"bytes"
	"cmp"
	"errors"
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/peer/liveness"
	"github.com/plait-mesh/plait/core/routing"
)

const addressCheckEvery = 200 * time.Millisecond

var (
	errSilent   = errors.New("it has stopped answering")
	errMoved    = errors.New("this machine no longer has the link's address")
	errUnwanted = errors.New("neither end has a use for the link")
)

// pathActor is a path's actor. It watches the carriers and the certificates.
type pathActor struct {
	*path
	monitor *liveness.Monitor
	checked uint64 // the verifier's generation

	reporter       reporter
	addressCheckAt time.Duration
	askedAt        time.Duration // for proof, or zero

	// What the other end was last told.
	wanted, toldWanted bool
	theirAddress       netip.AddrPort
	onUDP              bool
	terms              Terms
	uplink             side
}

func (p *path) newActor() *pathActor {
	options := liveness.Options{
		Source: func(netip.Addr) netip.Addr { return p.first.Source() },
		Refuses: func(address netip.Addr) bool {
			return address != p.conn.Remote().Addr() && p.m.plane.Directory.Load().Captures(address)
		},
		Stream: func(probe liveness.Probe) { p.send(&wirepb.Link{Body: &wirepb.Link_Probe{Probe: probe.Append(nil)}}) },
	}
	if p.dialled {
		options.Candidates = []underlay.Path{p.first}
	}
	k := &pathActor{path: p, monitor: liveness.NewMonitor(p.lane, options), onUDP: true}
	k.reporter.RoundTrip = p.state().info.RoundTrip // after a restart, the link stays up
	return k
}

func (k *pathActor) Step() time.Duration {
	k.monitor.SetStandby(k.standby.Load())
	k.monitor.SetCovered(len(k.m.plane.Lanes.All()) > 1)
	again := k.monitor.Step()
	switch {
	case k.monitor.Dead():
		_ = k.conn.Abort(errSilent)
		return actor.Never
	case k.monitor.Suspect() && k.hasMoved():
		_ = k.conn.Abort(errMoved)
		return actor.Never
	}
	if err := errors.Join(k.checkCertificates(), k.checkWanted()); err != nil {
		k.conn.Close(err)
		return actor.Never
	}
	k.reportCarrier()
	k.publish(k.agreeTerms(), k.agreeUplink())
	return again
}

// hasMoved looks now and then whether the machine has lost the link's address.
func (k *pathActor) hasMoved() bool {
	now := clock.Now()
	if now < k.addressCheckAt {
		return false
	}
	k.addressCheckAt = now + addressCheckEvery
	return !k.m.isLocal(k.conn.Local().Addr())
}

// prove has the path show that it works, which its state will then tell.
func (k *pathActor) prove() {
	k.monitor.ProbeNow()
	k.askedAt = cmp.Or(k.askedAt, clock.Now())
}

func (k *pathActor) checkCertificates() error {
	verifier := k.m.verifier
	generation := verifier.Generation()
	if generation == k.checked {
		return nil
	}
	k.checked = generation

	if own := verifier.Credentials().Certificate.Raw; !bytes.Equal(own, k.shown) {
		k.shown = own
		k.send(&wirepb.Link{Body: &wirepb.Link_Renewal{Renewal: &wirepb.Renewal{Proof: verifier.Sign(k.renewalContent())}}})
	}
	_, err := verifier.Check(k.accepted())
	return err
}

func (k *pathActor) checkWanted() error {
	wanted := len(k.link.claims.list()) > 0 || k.m.dialers.Get(k.link.name) != nil
	if wanted != k.wanted || !k.toldWanted {
		k.wanted, k.toldWanted = wanted, true
		k.send(&wirepb.Link{Body: &wirepb.Link_Wanted{Wanted: wanted}})
	}
	if !wanted && k.told.Load().unwanted {
		return errUnwanted
	}
	return nil
}

func (k *pathActor) reportCarrier() {
	path := k.lane.Path()
	if path != nil && path.Remote() != k.theirAddress {
		k.theirAddress = path.Remote()
		k.send(&wirepb.Link{Body: &wirepb.Link_Observed{Observed: path.Remote().String()}})
		k.m.table.Wake() // for the routes that keep a link's address out of the tunnel
	}
	// A link starts on TCP, which is no news.
	if onUDP := path != nil; onUDP != k.onUDP && k.theirAddress.IsValid() {
		k.onUDP = onUDP
		k.m.log.Info("carrier changed", "peer", k.link.name, "carrier", k.carrier())
	}
}

// agreeTerms tells the other end what our operator has said, and returns what holds.
func (k *pathActor) agreeTerms() Terms {
	var ours Terms
	if d := k.m.dialers.Get(k.link.name); d != nil {
		ours = *d.terms.Load()
	}
	if ours != k.terms {
		k.terms = ours
		k.send(&wirepb.Link{Body: &wirepb.Link_Terms{Terms: ours.message()}})
	}
	if theirs := k.told.Load().terms; theirs != (Terms{}) {
		return ours.with(theirs)
	}
	return ours
}

// agreeUplink does the same for the uplink that the path crosses.
func (k *pathActor) agreeUplink() crossing {
	if ours := k.m.uplinks.Load().sideOf(k.conn.Local().Addr()); ours != k.uplink {
		k.uplink = ours
		k.send(&wirepb.Link{Body: &wirepb.Link_Uplink{Uplink: &wirepb.Uplink{Name: ours.name, Terms: ours.terms.message()}}})
	}
	return crossing{k.uplink, k.told.Load().uplink}
}

// publish stores what others may know of the path, and wakes the table if that is new.
func (k *pathActor) publish(terms Terms, uplink crossing) {
	terms = terms.across(uplink.ours.terms).across(uplink.theirs.terms)
	k.lane.Bandwidth.Store(terms.Bandwidth)
	now, measured, before := clock.Now(), k.monitor.Figures(), k.state()
	if was := k.measured.Load(); *was != measured {
		k.measured.Store(new(measured))
	}
	if measured.RoundTrip == 0 {
		return
	}
	r, after := &k.reporter, before
	r.update(now, measured, len(k.m.plane.Directory.Load().All))
	after.cost, after.grade, after.terms, after.uplink = r.cost(terms), r.Grade, terms, uplink
	after.info = routing.Link{
		RoundTrip: r.RoundTrip, Jitter: r.Jitter, LossOut: r.LossOut, LossIn: r.LossIn,
		Carrier: routing.Carrier(k.carrier()), Bandwidth: terms.Bandwidth, Tags: terms.Tags,
	}
	if after.suspectSince, after.destinations = 0, (lane.Destinations{}); k.monitor.Suspect() {
		after.suspectSince, after.destinations = cmp.Or(before.suspectSince, now), k.monitor.Destinations()
	}
	if proven := k.monitor.ProvenAt(); k.askedAt != 0 && proven >= k.askedAt {
		after.provenAt, k.askedAt = proven, 0
	}
	if after != before {
		k.published.Store(new(after))
		k.m.table.Wake()
	}
}
