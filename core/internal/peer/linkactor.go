package peer

import (
	"bytes"
	"errors"
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/peer/liveness"
)

const (
	// A cost is reported again once it has moved by a quarter, and by this much.
	costStep = 500 * time.Microsecond
	// Each report goes to every member, so the more members, the further apart they
	// are. The first sample is often slow, so for the second a quarter will do.
	costGapPerMember = 250 * time.Millisecond
	leastCostGap     = 2 * time.Second
	mostCostGap      = time.Minute
)

var (
	errSilent   = errors.New("it has stopped answering")
	errUnwanted = errors.New("neither end has a use for the link")
)

// linkActor is a link's actor. It watches the carriers and the certificates.
type linkActor struct {
	*link
	monitor *liveness.Monitor
	checked uint64 // the verifier's generation

	costAt   time.Duration // when the cost last changed
	costStep time.Duration // by how much it must to change again

	// What the other end was last told.
	wanted, toldWanted bool
	theirAddress       netip.AddrPort
	onUDP              bool
}

func (l *link) newActor() *linkActor {
	k := &linkActor{link: l, onUDP: true}
	k.monitor = liveness.NewMonitor(l.lane, l.first.Source(), func(probe liveness.Probe) {
		l.send(&wirepb.Link{Body: &wirepb.Link_Probe{Probe: probe.Append(nil)}})
	})
	if l.origin != inbound {
		k.monitor.Candidates = []underlay.Path{l.first}
	}
	return k
}

func (k *linkActor) Step() time.Duration {
	again := k.monitor.Step()
	if k.monitor.Dead() {
		_ = k.conn.Abort(errSilent)
		return actor.Never
	}
	if err := errors.Join(k.checkCertificates(), k.checkWanted()); err != nil {
		k.conn.Close(err)
		return actor.Never
	}
	k.reportCarrier()
	k.reportCost()
	if held := k.heldUntil - clock.Now(); held > 0 {
		return min(again, held)
	}
	return again
}

func (k *linkActor) checkCertificates() error {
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

func (k *linkActor) checkWanted() error {
	wanted := len(k.claims.list()) > 0 || k.m.dialers.Get(k.name) != nil
	if wanted != k.wanted || !k.toldWanted {
		k.wanted, k.toldWanted = wanted, true
		k.send(&wirepb.Link{Body: &wirepb.Link_Wanted{Wanted: wanted}})
	}
	if !wanted && k.told.Load().unwanted {
		return errUnwanted
	}
	return nil
}

func (k *linkActor) reportCarrier() {
	path := k.lane.Path()
	if path != nil && path.Remote() != k.theirAddress {
		k.theirAddress = path.Remote()
		k.send(&wirepb.Link{Body: &wirepb.Link_Observed{Observed: path.Remote().String()}})
	}
	// A link starts on TCP, which is no news.
	if onUDP := path != nil; onUDP != k.onUDP && k.theirAddress.IsValid() {
		k.onUDP = onUDP
		k.m.log.Info("carrier changed", "peer", k.name, "carrier", k.carrier())
	}
}

func (k *linkActor) costGap() time.Duration {
	members := len(k.m.plane.Directory.Load().All)
	return min(max(time.Duration(members)*costGapPerMember, leastCostGap), mostCostGap)
}

func (k *linkActor) reportCost() {
	measured := k.monitor.RoundTrip()
	if measured == 0 {
		return
	}
	k.roundTrip.Store(int64(measured))
	before := k.state()
	after := before
	if now := clock.Now(); before.cost == 0 {
		after.cost, k.costAt = measured, now
	} else if now-k.costAt >= k.costGap() {
		if (measured - before.cost).Abs() > max(before.cost/4, k.costStep) {
			after.cost, k.costAt = measured, now
		}
		k.costStep = costStep
	}
	after.ready = clock.Now() >= k.heldUntil

	if after.ready && !before.ready {
		k.m.log.Info("link up", "peer", k.name, "address", k.conn.Remote())
	}
	if after != before {
		k.published.Store(&after)
		k.m.table.Wake()
	}
}
