package web

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/status"
)

func testFocusInPeers(b visit) {
	s := fiveSites()
	s.peers = append(s.peers, status.Peer{Name: "shed", State: status.Down, Since: s.node.Started, Error: "connection refused"})
	b.show(s, desktop)
	b.MustElement(`#peers [data-node=laptop]`).MustFocus()
	s.change(func() { s.peers = s.peers[1:] })
	b.until(`!document.querySelector('#peers [data-node=frankfurt]')`)
	b.holds(`document.activeElement.dataset.node === 'laptop'`)
	s.change(func() { slices.Reverse(s.peers) })
	b.until(`document.querySelector('#peers button').dataset.node === 'shed'`)
	b.holds(`document.activeElement.dataset.node === 'laptop'`)
}

func testPeersOnPhone(b visit) {
	s := fiveSites()
	s.peers[1].Name, s.peers[1].Address = strings.Repeat("long", 15), "[2001:db8:1234:5678:9abc:def0:1234:5678]:7524"
	b.show(s, phone)
	b.photograph("phone")
	b.MustEval(`() => document.querySelector('#peers').scrollIntoView({ block: 'center' })`)
	b.shows("#peers td", "8.4 ms")
	b.says("#peers", s.peers[1].Address)
	b.holds(`[document.documentElement, ...document.querySelectorAll('.scroll')].every(e => e.scrollWidth <= Math.min(390, e.clientWidth))`)
}

func testStoppedNode(b visit) {
	b.show(fiveSites(), phone)
	b.stopped.Store(true)
	b.press(`#peers [data-node=laptop]`) // most likely before the page has noticed
	b.says("#offline", "The node has stopped answering")
	b.MustEval(`() => scrollTo(0, 1e6)`)
	b.shows("#offline", "stopped")
	b.says("#path", "not answering")
	b.press(`#peers [data-node=frankfurt]`)
	b.says("#path", "The node is not answering, so it cannot trace the path to frankfurt.")
	b.holds(`document.title.startsWith('not answering')`)
	b.photograph("stopped")

	b.stopped.Store(false)
	b.until(`document.querySelector('#offline').hidden`)
	b.highlights("office", "frankfurt")
}

func testFailedActor(b visit) {
	s := fiveSites()
	for i := range 40 {
		s.actors = append(s.actors, status.Actor{Path: fmt.Sprint("node/links/peer-", i), Kind: "link", Running: true})
	}
	s.actors = append(s.actors,
		status.Actor{Path: "node/strategies/mine", Kind: "strategy", Restarts: 3, Error: "exit status 1"},
		status.Actor{Path: "node/sessions", Kind: "service", Running: true, Stuck: true})
	b.show(s, desktop)
	b.MustEval(`() => document.querySelector('#actors').parentNode.scrollIntoView()`)
	b.shows("#actors td", "exit status 1")
	b.shows("#actors td", "stuck")
}

func testVerdict(b visit) {
	s := fiveSites()
	b.show(s, desktop)
	verdict := func(text string) {
		b.t.Helper()
		b.until(fmt.Sprintf(`document.title === '%[1]s · office · Plait' && document.querySelector('#verdict').textContent === '%[1]s'`, text))
	}
	verdict("healthy")
	s.change(func() { s.node.Warnings = []string{"the certificate expires soon", "no link is up"} })
	verdict("2 warnings")
	s.change(func() { s.node.NotReady = []string{"no link is up"} })
	verdict("not ready")
	b.holds(`[...document.querySelectorAll('#warnings p')].map(e => e.className).join() === 'notice bad,notice warn'`)

	// The title is all that shows of a hidden tab.
	b.MustEval(`() => { Object.defineProperty(document, 'hidden', { value: true }); setInterval(() => { skipped += 60e3; }, 100); }`)
	s.change(func() { s.actors = append(s.actors, status.Actor{Path: "node/device", Error: "no such device"}) })
	verdict("unhealthy")
	b.says("#warnings", "node/device is down")
}

func testPolicySpread(b visit) {
	s := fiveSites()
	s.policy = status.Policy{Number: 7, Issued: s.node.Started, Members: []status.PolicyMember{
		{Name: "frankfurt", State: status.PolicyInForce, Number: 7},
		{Name: "lab", State: status.PolicyPending, Number: 6},
		{Name: "office", State: status.PolicyInForce, Number: 7},
		{Name: "virginia", State: status.PolicyFailed, Number: 7, Failure: "no plugin is called mine"},
	}}
	for i := range maxLacking {
		s.policy.Members = append(s.policy.Members, status.PolicyMember{Name: fmt.Sprint("away-", i), State: status.PolicyOffline})
	}
	b.show(s, desktop)
	b.says("#policy", "Number 7 is in force on 2 of 54 members. Signed 26 h ago 2 in force 1 failed 1 pending 50 offline")
	b.says("#policy", "virginia failed 7 no plugin is called mine lab pending 6 away-0 offline")
	b.says("#policy", "And 2 more")
	b.photograph("policy")
}

func testWhy(b visit) {
	s := fiveSites()
	s.why = func(_ context.Context, target string) (status.Why, error) {
		why := status.Why{
			Target: target, OK: true, Member: "virginia", Address: "10.99.0.4", Strategy: "gossip", RTTMs: 96, Loss: 0.03,
			Path: []status.PathHop{{Name: "frankfurt", RTTMs: 8.4}, {Name: "virginia", RTTMs: 96, Loss: 0.03}},
		}
		switch target {
		case "virginia:5432":
			why.OK, why.Cause, why.At = false, status.CauseFirewall, "virginia"
			why.Finding, why.Advice = "The firewall of virginia denies tcp port 5432 from office.", "Add an allow block there."
		case "virginia:x":
			return status.Why{}, errors.New(`"x" is no port`)
		}
		return why, nil
	}
	b.show(s, desktop)
	b.enter("#target", "virginia:5432")
	b.says("#answer", "virginia:5432 firewall, at virginia The firewall of virginia denies tcp port 5432 from office. Add an allow block there.")
	b.highlights("office", "frankfurt", "virginia")
	b.photograph("why")
	b.skip(time.Hour)
	b.holds(`asked.why === 1`)

	b.enter("#target", "virginia")
	b.says("#answer", "virginia works To virginia in 2 hops, by gossip: 96 ms, 3% loss this node frankfurt 8.4 ms virginia 3% loss · 96 ms")
	b.enter("#target", "virginia:x")
	b.says("#answer", `"x" is no port`)
	b.stopped.Store(true)
	b.enter("#target", "lab")
	b.says("#answer", "The node is not answering.")
}
