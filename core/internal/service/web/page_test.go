package web

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/input"

	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/core/topology"
)

// TestPage runs all of its parts in one tab, since a new one costs a process.
func TestPage(t *testing.T) {
	browser, server := startChromium(t), &site{}
	server.url = serve(t, server)
	page := watchedPage(t, browser, server.url)
	page.MustEvalOnNewDocument(spy)
	for _, part := range []struct {
		name string
		test func(visit)
	}{
		{"five nodes", testFiveNodes},
		{"two hundred nodes", testTwoHundredNodes},
		{"trouble", testTrouble},
		{"a zoomed view stays", testZoomedViewStays},
		{"a click on a name", testClickOnName},
		{"zoom on the chosen node", testZoomOnChosen},
		{"pinch", testPinch},
		{"tab into the map", testTabIntoMap},
		{"focus in peers", testFocusInPeers},
		{"a member out of reach", testMemberOutOfReach},
		{"peers on a phone", testPeersOnPhone},
		{"a stopped node", testStoppedNode},
		{"search", testSearch},
		{"long names", testLongNames},
		{"a failed actor", testFailedActor},
		{"the verdict", testVerdict},
		{"links and paths", testLinksAndPaths},
		{"the policy's spread", testPolicySpread},
		{"why", testWhy},
	} {
		t.Run(part.name, func(t *testing.T) { part.test(visit{tabOf(t, page), server}) })
	}
	t.Run("another site", func(t *testing.T) { testAnotherSite(t, browser) })
}

// spy counts the page's requests, hurries its polls, and stops its clock, for a test to put forward.
const spy = `{
	const { fetch, setTimeout } = window;
	Object.assign(window, { asked: { state: 0, trace: 0, why: 0 }, skipped: 0 });
	window.fetch = (url, options) => { asked[url.match(/v1.(\w+)/)[1]]++; return fetch(url, options); };
	window.setTimeout = (run, delay) => setTimeout(run, delay * 0.3);
	performance.now = () => skipped;
}`

// site serves one stage after another at the same address.
type site struct {
	url     string
	handler atomic.Pointer[http.Handler]
	stopped atomic.Bool
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.stopped.Load() {
		panic(http.ErrAbortHandler)
	}
	(*s.handler.Load()).ServeHTTP(w, r)
}

// visit is the shared tab and its server, in one part of the test.
type visit struct {
	tab
	*site
}

func (b visit) show(s Source, on screen) {
	b.t.Helper()
	h := Handler(s, loopback)
	b.handler.Store(&h)
	b.stopped.Store(false)
	b.load(b.url, on)
}

// skip puts the page's clock forward, and waits until it has polled and acted on the answer.
func (b visit) skip(d time.Duration) {
	b.t.Helper()
	b.until(fmt.Sprintf(`asked.state >= %d`, b.MustEval(`ms => { skipped += ms; return asked.state + 2; }`, d.Milliseconds()).Int()))
}

func serve(t *testing.T, h http.Handler) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL + "/"
}

// tracing notes whom it is asked to trace, or to ask why of.
type tracing struct {
	Source
	asked chan string
}

func (s tracing) Trace(ctx context.Context, name string) (status.Trace, error) {
	select {
	case s.asked <- name:
	default:
	}
	return s.Source.Trace(ctx, name)
}

func (s tracing) Why(ctx context.Context, target string) (status.Why, error) {
	_, err := s.Trace(ctx, target)
	return status.Why{}, err
}

// To a name without TLS, as to any address but loopback, a browser sends no Sec-Fetch-Site.
func testAnotherSite(t *testing.T, browser *rod.Browser) {
	s := tracing{fiveSites(), make(chan string, 16)}
	own := strings.Replace(serve(t, Handler(s, "node.test:7525")), "127.0.0.1", "node.test", 1)
	elsewhere := browser.Timeout(browserPatience).WithPanic(func(cause any) { t.Fatal(cause) }).MustPage(serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		reply(w, "text/html", []byte(`<meta name="referrer" content="no-referrer">`))
	})))
	defer elsewhere.Close()
	elsewhere.MustWaitLoad().MustEval(`urls => Promise.all(urls.map(async url => {
		const add = tag => new Promise(done => document.body.append(Object.assign(document.createElement(tag), {src: url + tag, onload: done, onerror: done})));
		await Promise.allSettled([add('img'), add('script'), add('iframe'),
			fetch(url + 'plain', {mode: 'no-cors', headers: {'X-Requested-With': 'plait', 'User-Agent': 'curl'}}),
			fetch(url + 'marked', {headers: {'X-Requested-With': 'plait'}})]);
	}))`, []string{own + "api/v1/trace?to=", own + "api/v1/why?target="})
	for len(s.asked) > 0 {
		t.Errorf("another site started a trace by %s", <-s.asked)
	}
	b := open(t, browser, own)
	b.node("lab").MustClick()
	b.highlights("office", "frankfurt", "virginia", "lab")
}

func testFiveNodes(b visit) {
	t, s := b.t, fiveSites()
	b.show(s, desktop)
	b.says("#peers", "frankfurt up 8.4 ms 0% 127.0.0.1:7525 UDP 26 h 600 kB 26 kB")
	b.says("#strategies", "mine draining 1 2 plugin, process 4242")
	b.says("#drops", "firewall 1,043 no_route 12")
	b.says("#actors", "links group 0 0 frankfurt link")
	if names, latencies := b.count("#captions .name"), b.count("#captions .latency"); names != 5 || latencies != 5 {
		t.Errorf("%d names and %d latencies are drawn, want 5 of each", names, latencies)
	}
	checkReadable(b)

	b.node("lab").MustClick()
	b.highlights("office", "frankfurt", "virginia", "lab")
	b.says("#path", "in 3 hops, by gossip this node frankfurt 8.4 ms virginia 96 ms lab 100 ms")
	b.photograph("five")

	// A link goes and a node comes: the path follows, and nothing else moves.
	const places = `() => JSON.stringify([...document.querySelectorAll('#nodes g')].slice(0, 5).map(n => n.getAttribute('transform')))`
	before := b.MustEval(places).Str()
	s.change(func() { s.graph.Links = slices.Delete(s.graph.Links, 2, 3) })
	b.highlights("office", "laptop", "virginia", "lab")
	if after := b.MustEval(places).Str(); after != before {
		t.Errorf("the nodes moved from %s to %s", before, after)
	}
	s.change(func() {
		s.graph.Nodes = append(s.graph.Nodes, topology.Node{ID: "phone"})
		s.graph.Links = append(s.graph.Links, topology.Link{A: 0, B: 5, RoundTrip: time.Millisecond})
	})
	b.says("#size", "6 nodes, 5 links")

	b.Keyboard.MustType(input.Escape)
	b.highlights()
	b.node("office").MustFocus()
	const focused = `() => document.activeElement.dataset.name`
	for _, arrow := range []input.Key{input.ArrowLeft, input.ArrowRight} {
		if b.MustEval(focused).Str() == "office" {
			b.Keyboard.MustType(arrow)
		}
	}
	b.Keyboard.MustType(input.Enter)
	b.says("#path", "To "+b.MustEval(focused).Str())
}

func testTwoHundredNodes(b visit) {
	t, s := b.t, generated(b.t, "random:200")
	b.show(s, desktop)
	names := b.count("#captions .name")
	t.Logf("%d of 200 names fit without zooming", names)
	if nodes, links := b.count("#nodes g"), b.count("#links line"); nodes != 200 || links != 400 || names < 120 {
		t.Errorf("%d nodes, %d links and %d names are drawn, want 200, 400 and most", nodes, links, names)
	}
	checkReadable(b)

	b.enter("#find", "vpn-199")
	want := []string{"edge-0"}
	for _, hop := range s.paths()["vpn-199"] {
		want = append(want, hop.Name)
	}
	b.highlights(want...)
	b.photograph("two-hundred")

	// Close up, there is room for the latencies of links off the path too.
	for range 5 {
		b.press("#zoom-in")
	}
	b.until(`document.querySelectorAll('#captions .latency:not(.on-path)').length > 0`)
}

func testTrouble(b visit) {
	const markup = `<img src=x onerror=alert(1)>`
	s := fiveSites()
	s.graph.Nodes[4].ID = markup
	s.node.Warnings = []string{"the last reload failed: " + markup}
	s.node.Drops[markup] = 1
	s.peers = append(s.peers, status.Peer{Name: markup, State: status.Down, Since: time.Now(), Error: "connection refused " + markup})
	s.actors = append(s.actors, status.Actor{Path: "node/strategies/mine", Kind: "strategy", Restarts: 3, Error: markup})
	s.trace = func(context.Context) (status.Trace, error) {
		return traceOf(markup, status.TracePath{Default: true, Strategy: "gossip", Hops: []status.Hop{{}, {Name: "virginia", RTTMs: 96}, {}}}), nil
	}
	s.why = func(context.Context, string) (status.Why, error) {
		return status.Why{Target: markup, Cause: status.CauseUnreachable, At: markup, Finding: markup, Advice: markup, Path: []status.PathHop{{Name: markup}}}, nil
	}
	s.policy = status.Policy{Number: 1, Issued: s.node.Started, Members: []status.PolicyMember{{Name: markup, State: status.PolicyFailed, Failure: markup}}}
	b.show(s, desktop)

	b.node(markup).MustClick()
	b.says("#path", "did not answer")
	b.press("#path [data-why]")
	for _, panel := range []string{"#warnings", "#drops", "#peers", "#actors", "#path", "#policy", "#answer"} {
		b.says(panel, markup)
	}
	b.until(`document.querySelectorAll('#trail .leap').length === 1`)
	if images := b.count("img"); images != 1 {
		b.t.Errorf("the page has %d images, want only its logo", images)
	}
	b.photograph("trouble")

	// A trace that failed waits twice the usual 5 s.
	b.skip(9 * time.Second)
	b.holds(`asked.trace === 1`)
	b.skip(time.Second)
	b.holds(`asked.trace === 2`)
}

// checkReadable measures the page as drawn: nodes and captions stay in view and
// apart (but for the strong names, which appear at any cost), and text has the
// contrast that WCAG AA asks, in both schemes.
func checkReadable(b visit) {
	b.t.Helper()
	faults := b.MustEval(`() => {
		const view = document.querySelector('#mesh').getBoundingClientRect(), faults = [];
		const boxes = [...document.querySelectorAll('#captions text:not(.strong), #nodes .dot')].map(e => {
			const r = e.getBoundingClientRect(), leading = e.tagName === 'text' ? r.height / 6 : 0;
			return { name: e.textContent || e.parentNode.dataset.name, left: r.left + 1, right: r.right - 1, top: r.top + leading, bottom: r.bottom - leading };
		});
		boxes.forEach((a, i) => {
			if (a.left < view.left || a.right > view.right || a.top < view.top || a.bottom > view.bottom) faults.push(a.name + ' is out of view');
			for (const b of boxes.slice(0, i)) {
				if (a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom) faults.push(a.name + ' covers ' + b.name);
			}
		});
		return faults.join('; ');
	}`).Str()
	if faults != "" {
		b.t.Error(faults)
	}

	const luminance = `colour => colour.match(/\d+/g).slice(0, 3).map(c => c / 255)
		.map(c => c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4).reduce((sum, c, i) => sum + c * [0.2126, 0.7152, 0.0722][i], 0)`
	brightness := func(selector, property string) float64 {
		return 0.05 + b.MustEval(fmt.Sprintf(`() => (%s)(getComputedStyle(document.querySelector(%q))[%q])`, luminance, selector, property)).Num()
	}
	for _, scheme := range []string{"dark", "light"} {
		b.setScheme(scheme)
		paper := brightness("#map", "backgroundColor")
		if paper > 0.5 != (scheme == "light") {
			b.t.Errorf("the background is not %s", scheme)
		}
		for selector, property := range map[string]string{"#captions .name": "fill", "#size": "color", "#verdict": "color", "td button": "color"} {
			ink := brightness(selector, property)
			if contrast := max(ink/paper, paper/ink); contrast < 4.5 {
				b.t.Errorf("in %s, %s has a contrast of %.1f", scheme, selector, contrast)
			}
		}
	}
}
