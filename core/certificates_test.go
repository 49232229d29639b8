package core

import (
	"crypto/ed25519"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/transport/identity"
)

const oneDay = 24 * time.Hour

// linksCatchUp is how many packets pass between a renewal and the old certificate's
// end. Each link's actor shows the new one by itself, so the directory may be ahead.
const linksCatchUp = 150

// calendar is a wall clock that a test can put forward.
type calendar struct{ ahead atomic.Int64 }

func (c *calendar) now() time.Time          { return time.Now().Add(time.Duration(c.ahead.Load())) }
func (c *calendar) advance(d time.Duration) { c.ahead.Add(int64(d)) }
func (c *calendar) rules(n *testNode)       { n.options.Clock = c.now }

func (n *testNode) rereads() {
	n.t.Helper()
	n.reload(func(*config.Config) {})
}

// trusts reloads the node with the CAs of these meshes.
func (n *testNode) trusts(meshes ...*mesh) {
	n.t.Helper()
	var all []byte
	for _, m := range meshes {
		all = append(all, m.authority.Trust().PEM()...)
	}
	check(n.t, os.WriteFile(n.config.Identity.CA, all, 0o600))
	n.rereads()
}

// reissue writes the node's next certificate.
func (m *mesh) reissue(n *testNode, request identity.Request) *identity.Certificate {
	m.t.Helper()
	request.Name = n.name
	certificate, err := m.authority.Renew(request)
	check(m.t, err)
	check(m.t, os.WriteFile(n.config.Identity.Cert, certificate.PEM(), 0o600))
	return certificate
}

// awaitKnown waits until every node has this certificate in its directory.
func awaitKnown(t *testing.T, certificate *identity.Certificate, nodes ...*testNode) {
	t.Helper()
	for _, n := range nodes {
		await(t, n.name+" to know the new certificate of "+certificate.Name, func() bool {
			m := n.plane.Directory.Load().ByName(certificate.Name)
			return m != nil && string(m.Certificate.Raw) == string(certificate.Raw)
		})
	}
}

// pinLinks returns a check that no link of a line has been made anew.
func pinLinks(t *testing.T, line []*testNode) (check func()) {
	var since []time.Time
	for i, n := range line[1:] {
		since = append(since, n.linkTo(line[i]).Since)
	}
	return func() {
		t.Helper()
		for i, n := range line[1:] {
			if link := n.linkTo(line[i]); !link.Since.Equal(since[i]) {
				t.Errorf("the link from %s was reset: %+v", n.name, link)
			}
		}
	}
}

func TestRenewalAndTheOldCertificatesExpiryLoseNothing(t *testing.T) {
	underEveryStrategy(t, func(t *testing.T, strategy func(*testNode)) {
		m, clock := newMesh(t), &calendar{}
		line := m.line(3, strategy, clock.rules)
		traffic, linksHeld := line[0].flowTo(line[2]), pinLinks(t, line)

		clock.advance(identity.DefaultValidity - 31*oneDay)
		if line[0].warns("expires") {
			t.Error("there is a warning 31 days before expiry")
		}
		clock.advance(2 * oneDay)
		for _, n := range line {
			if !n.warns("expires in 29.0 days") {
				t.Errorf("29 days before expiry, %s warns %q", n.name, n.Status().Warnings)
			}
			request := identity.Request{Now: clock.now()}
			if n.name == "c" { // with a new key too
				key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
				check(t, os.WriteFile(n.config.Identity.Key, identity.EncodeKey(key), 0o600))
				request.PublicKey = key.Public().(ed25519.PublicKey)
			}
			renewed := m.reissue(n, request)
			n.rereads()
			awaitKnown(t, renewed, line...)
			if n.warns("expires") {
				t.Errorf("%s still warns after its renewal", n.name)
			}
			traffic.pass(3)
		}

		traffic.pass(linksCatchUp)
		clock.advance(60 * oneDay)
		for _, n := range line {
			n.verifier.Tick()
		}
		traffic.pass(30)
		traffic.mustBeWhole()
		linksHeld()
	})
}

func TestExpiryEndsLiveSessionsUntilARenewal(t *testing.T) {
	underEveryStrategy(t, func(t *testing.T, strategy func(*testNode)) {
		m, clock := newMesh(t), &calendar{}
		line := m.line(2, strategy, clock.rules)
		a, b, brief := line[0], line[1], m.enrol(identity.Request{Name: "brief", Valid: oneDay})
		strategy(brief)
		brief.dials(b).start() // with a clock of its own, so it is the others that cut it off
		brief.reaches(a)
		doomed, innocent := brief.flowTo(a), a.flowTo(b)

		start := time.Now()
		clock.advance(2 * oneDay)
		brief.awaitCutOff(a, b)
		t.Log("cut off after", time.Since(start).Round(time.Millisecond))
		doomed.mustBeDead()
		await(t, "the node to hear why", func() bool { return strings.Contains(brief.linkTo(b).Error, "expired") })

		m.reissue(brief, identity.Request{})
		brief.rereads()
		doomed.pass(3)
		innocent.pass(3)
	})
}

func TestRunningNetworkMovesToANewCAWithNoLoss(t *testing.T) {
	underEveryStrategy(t, func(t *testing.T, strategy func(*testNode)) {
		old, next := newMesh(t), newMesh(t)
		line := old.line(3, strategy)
		traffic, linksHeld := line[0].flowTo(line[2]), pinLinks(t, line)
		straggler := old.member("straggler")
		var err error
		next.authority, err = identity.RestoreAuthority(next.authority.Key(), next.authority.Trust(), old.authority.Register())
		check(t, err)

		for _, n := range line {
			n.trusts(old, next)
			traffic.pass(3)
		}
		for _, n := range line {
			renewed := next.reissue(n, identity.Request{})
			n.rereads()
			awaitKnown(t, renewed, line...)
			traffic.pass(3)
		}
		traffic.pass(linksCatchUp)
		for _, n := range line {
			n.trusts(next)
			traffic.pass(3)
		}
		traffic.pass(30)
		traffic.mustBeWhole()
		linksHeld()
		if _, err := line[0].verifier.Admit(straggler.credentials.Certificate.Raw); err == nil {
			t.Error("the old CA is still trusted")
		}
	})
}
