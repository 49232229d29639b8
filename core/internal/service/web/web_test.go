package web

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/plait-mesh/plait/core/internal/base/graphlayout"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/core/topology"
)

const loopback = "127.0.0.1:7525"

var everyPath = []string{"/", "/page.js", "/api/v1/state", "/api/v1/trace?to=lab", "/api/v1/why?target=lab", "/metrics", "/healthz"}

// get calls the handler itself: nothing is dialled, whatever the Host.
func get(h http.Handler, path string, edits ...func(*http.Request)) *httptest.ResponseRecorder {
	r := httptest.NewRequest(http.MethodGet, "http://"+loopback+path, nil)
	for _, edit := range edits {
		edit(r)
	}
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

func expect(t *testing.T, w *httptest.ResponseRecorder, code int, text string) {
	t.Helper()
	if w.Code != code || !strings.Contains(w.Body.String(), text) {
		t.Errorf("got %d %.200q, want %d with %q", w.Code, w.Body, code, text)
	}
}

func TestForeignHostsAreRefused(t *testing.T) {
	for _, c := range []struct {
		listen          string
		served, refused []string
	}{
		{loopback, []string{loopback, "localhost:7525", "LocalHost.:9000", "[::1]:7525", "127.0.0.1"},
			[]string{"", "other.example", "localhost.example:7525", "127.0.0.1.example", "192.0.2.1:7525"}},
		{"192.0.2.1:7525", []string{"192.0.2.1:7525"}, []string{"192.0.2.2:7525"}},
		{"Office.example:7525", []string{"office.example:7525"}, []string{"other.example:7525"}},
		{":7525", []string{"192.0.2.1:7525", "localhost"}, []string{"", "other.example"}},
		{"[::]:7525", []string{"[2001:db8::1]:7525"}, []string{"other.example"}},
	} {
		h := Handler(fiveSites(), c.listen)
		for code, hosts := range map[int][]string{http.StatusOK: c.served, http.StatusForbidden: c.refused} {
			for _, host := range hosts {
				for _, path := range everyPath {
					if w := get(h, path, func(r *http.Request) { r.Host = host }); w.Code != code {
						t.Errorf("on %s, %s with Host %q got %d, want %d", c.listen, path, host, w.Code, code)
					}
				}
			}
		}
	}
}

func TestEveryPathOnlyReads(t *testing.T) {
	h := Handler(fiveSites(), loopback)
	for _, path := range everyPath {
		for _, method := range []string{http.MethodPost, http.MethodPut, http.MethodDelete, http.MethodOptions} {
			expect(t, get(h, path, func(r *http.Request) { r.Method = method }), http.StatusMethodNotAllowed, "read-only")
		}
		if got := get(h, path).Header().Get("Content-Security-Policy"); !strings.HasPrefix(got, "default-src 'none'") {
			t.Errorf("%s has the policy %q", path, got)
		}
	}
	expect(t, get(h, "/web.go"), http.StatusNotFound, "/metrics")
}

func TestOtherSitesCannotStartATrace(t *testing.T) {
	fromElsewhere := func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "cross-site") }
	h := Handler(fiveSites(), loopback)
	expect(t, get(h, "/api/v1/trace?to=lab", fromElsewhere), http.StatusForbidden, "own page")
	expect(t, get(h, "/", fromElsewhere), http.StatusOK, "<html")
	for header, want := range map[[2]string]int{
		{"User-Agent", "curl/8.5.0"}: http.StatusOK,
		{"User-Agent", "Mozilla/5.0 (Windows NT 10.0; en-US) PowerShell/7.4.1"}:    http.StatusOK,
		{"User-Agent", "Mozilla/5.0 (X11; rv:128.0) Gecko/20100101 Firefox/128.0"}: http.StatusForbidden,
		{"Referer", "http://example.org/"}:                                         http.StatusForbidden,
		{"Origin", "null"}:                                                         http.StatusForbidden,
	} {
		expect(t, get(h, "/api/v1/trace?to=lab", func(r *http.Request) { r.Header.Set(header[0], header[1]) }), want, "")
	}
}

func TestTracesAreFewAndEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := fiveSites()
		h := Handler(s, loopback)
		expect(t, get(h, "/api/v1/trace"), http.StatusBadRequest, "?to=")
		expect(t, get(h, "/api/v1/trace?to=mars"), http.StatusBadGateway, "no route to mars")

		s.trace = func(ctx context.Context) (status.Trace, error) {
			<-ctx.Done()
			return status.Trace{}, ctx.Err()
		}
		var traces sync.WaitGroup
		for range maxTraces {
			traces.Go(func() { expect(t, get(h, "/api/v1/trace?to=lab"), http.StatusBadGateway, "deadline") })
		}
		synctest.Wait()
		expect(t, get(h, "/api/v1/trace?to=lab"), http.StatusTooManyRequests, "try again")
		expect(t, get(h, "/healthz"), http.StatusOK, "ok")
		traces.Wait()
	})
}

func TestWhyConnectsOnlyForAClientOnLoopback(t *testing.T) {
	s, asked := fiveSites(), ""
	s.why = func(_ context.Context, target string) (status.Why, error) {
		asked = target
		return status.Why{}, nil
	}
	h := Handler(s, ":7525")
	for _, client := range []struct {
		address, header string
		local           bool
	}{
		{"127.0.0.1:9", "Accept", true}, {"[::1]:9", "Accept", true}, {"[::ffff:127.0.0.1]:9", "Accept", true},
		{"192.0.2.1:9", "Accept", false}, {"192.0.2.1:9", "X-Forwarded-For", false}, {"", "Accept", false},
		{"127.0.0.1:9", "X-Forwarded-For", false}, {"127.0.0.1:9", "Forwarded", false},
	} {
		for target, bare := range map[string]bool{"lab": true, "LAB": true, "lab:22": false, "lab/udp": false, "printer": false, "192.168.7.50": false} {
			asked = ""
			w := get(h, "/api/v1/why?target="+target, func(r *http.Request) {
				r.RemoteAddr = client.address
				r.Header.Set(client.header, "127.0.0.1")
			})
			if want := client.local || bare; (asked == target) != want || (w.Code == http.StatusForbidden) == want {
				t.Errorf("%v asking for %s got %d, and the node was asked for %q", client, target, w.Code, asked)
			}
		}
	}
}

func TestWhysAreFewAndEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := fiveSites()
		s.why = func(ctx context.Context, _ string) (status.Why, error) {
			<-ctx.Done()
			return status.Why{}, ctx.Err()
		}
		h := Handler(s, loopback)
		expect(t, get(h, "/api/v1/why"), http.StatusBadRequest, "?target=")
		expect(t, get(h, "/api/v1/why?target="+strings.Repeat("a", maxTarget+1)), http.StatusBadRequest, "?target=")
		var whys sync.WaitGroup
		for range maxWhys {
			whys.Go(func() { expect(t, get(h, "/api/v1/why?target=lab"), http.StatusGatewayTimeout, "within 20s") })
		}
		synctest.Wait()
		expect(t, get(h, "/api/v1/why?target=lab"), http.StatusTooManyRequests, "try again")
		whys.Wait()
	})
}

func TestTheStateKeepsRulesAndGroupsToItself(t *testing.T) {
	s := fiveSites()
	s.policy = status.Policy{Number: 7, Text: "secret-rule"}
	w := get(Handler(s, loopback), "/api/v1/state")
	expect(t, w, http.StatusOK, `"policy":{"number":7`)
	if strings.Contains(w.Body.String(), "secret") {
		t.Errorf("the state is %s", w.Body)
	}
}

func TestPagesShareOneReading(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := fiveSites()
		h := Handler(s, loopback)
		for range 50 {
			expect(t, get(h, "/api/v1/state"), http.StatusOK, `"name":"office"`)
			time.Sleep(stateLife / 25)
		}
		if s.asked != 2 {
			t.Errorf("the node was asked %d times, want 2", s.asked)
		}
	})
}

// troubled is a Source that runs a function before it lists its actors.
type troubled struct {
	*stage
	trouble func()
}

func (s troubled) Actors() []status.Actor {
	s.trouble()
	return s.stage.Actors()
}

func TestAHungNodeIsAskedOnceAndReported(t *testing.T) {
	for _, path := range []string{"/healthz", "/metrics", "/api/v1/state"} {
		synctest.Test(t, func(t *testing.T) {
			calls := make(chan struct{}, 10)
			release := make(chan struct{})
			h := Handler(troubled{fiveSites(), func() { calls <- struct{}{}; <-release }}, loopback)
			for range 3 {
				expect(t, get(h, path), http.StatusServiceUnavailable, "did not answer within 3s")
			}
			if len(calls) != 1 {
				t.Errorf("%s left %d calls hanging, want 1", path, len(calls))
			}
			close(release)
			expect(t, get(h, path), http.StatusOK, "")
		})
	}
}

func TestAPanicFailsOnlyTheRequest(t *testing.T) {
	h := Handler(troubled{fiveSites(), func() { panic("out of range") }}, loopback)
	expect(t, get(h, "/api/v1/state"), http.StatusInternalServerError, "out of range")
}

func TestHealthFollowsTheActorTree(t *testing.T) {
	s := fiveSites()
	h := Handler(s, loopback)
	s.actors = []status.Actor{{Path: "node", Running: true}, {Path: "node/device", Restarts: 2, Error: "no such device"}}
	expect(t, get(h, "/healthz"), http.StatusServiceUnavailable, `node/device is down (restarts: 2): "no such device"`)
	s.actors[1].Running = true
	expect(t, get(h, "/healthz"), http.StatusOK, "ok\n")
	s.node.Faults = []string{"the device is down"}
	expect(t, get(h, "/healthz"), http.StatusServiceUnavailable, "the device is down")
	s.actors = nil
	expect(t, get(h, "/healthz"), http.StatusServiceUnavailable, "no actor")
}

func TestMetricsPassTheLintAndTellTheTruth(t *testing.T) {
	s := fiveSites()
	s.node.CertificateExpiry = time.Unix(2_000_000_000, 0)
	s.node.Strategies = append(s.node.Strategies, status.Strategy{Name: "dead", State: status.Failed, Plugin: true})
	s.peers = append(s.peers, s.peers[0], status.Peer{Name: "a\"b\n", State: status.Down}, status.Peer{Name: "\xff"})
	s.peers = append(s.peers, status.Peer{
		Name: "wifi", State: status.Up, JitterMs: 4, CostMs: 700, LossOut: 0.2, LossIn: 0.05, Suspect: true, Avoided: status.AvoidedLossy,
	})
	s.actors = append(s.actors, status.Actor{Path: "node/device", Kind: "service", Restarts: 7})
	w := get(Handler(s, loopback), "/metrics")
	for _, line := range []string{
		`plait_bytes_total{direction="sent"} 1.2e+06`,
		`plait_packets_total{direction="received"} 700`,
		`plait_drops_total{reason="firewall"} 1043`,
		`plait_drops_total{reason="replay"} 0`,
		`plait_link_round_trip_seconds{peer="laptop"} 0.023`,
		`plait_link_up{peer="a\"b\n"} 0`,
		`plait_link_jitter_seconds{peer="wifi"} 0.004`,
		`plait_link_cost_seconds{peer="wifi"} 0.7`,
		`plait_link_loss_ratio{direction="sent",peer="wifi"} 0.2`,
		`plait_link_loss_ratio{direction="received",peer="wifi"} 0.05`,
		`plait_link_suspect{peer="wifi"} 1`,
		`plait_link_suspect{peer="laptop"} 0`,
		`plait_link_avoided{peer="wifi",reason="lossy"} 1`,
		`plait_link_avoided{peer="wifi",reason="backup"} 0`,
		`plait_routes 4`,
		`plait_strategy_state{state="draining",strategy="mine"} 1`,
		`plait_actor_restarts_total{actor="node/device",kind="service"} 7`,
		`plait_reloads_total{result="failed"} 1`,
		`plait_plugin_up{strategy="mine"} 1`,
		`plait_plugin_up{strategy="dead"} 0`,
		`plait_certificate_expiry_timestamp_seconds 2e+09`,
	} {
		expect(t, w, http.StatusOK, "\n"+line+"\n")
	}
	if problems, err := promlint.New(w.Body).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("lint: %v %v", problems, err)
	}
}

func TestThePictureIgnoresTheOrderOfNodes(t *testing.T) {
	g := generated(t, "random:30").Topology()
	backwards := &topology.Graph{Nodes: slices.Clone(g.Nodes)}
	slices.Reverse(backwards.Nodes)
	for _, l := range slices.Backward(g.Links) {
		backwards.Links = append(backwards.Links, topology.Link{A: 29 - l.B, B: 29 - l.A, RoundTrip: l.RoundTrip})
	}
	if !reflect.DeepEqual(drawMesh(g, "edge-0", &graphlayout.Board{}), drawMesh(backwards, "edge-0", &graphlayout.Board{})) {
		t.Error("the pictures differ")
	}
}

func TestAHugeMeshShowsTheNearestNodes(t *testing.T) {
	g := generated(t, "line:2500").Topology()
	g.Links = g.Links[2490:] // the rest are cut off, and those late in the alphabet left out
	m := drawMesh(g, "vpn-2499", &graphlayout.Board{})
	text, err := json.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	if len(m.Nodes) != maxDrawnNodes || m.TotalNodes != 2500 || !strings.Contains(string(text), `"web-2490"`) || strings.Contains(string(text), `"web-2486"`) {
		t.Errorf("drew %d of %d nodes, or the wrong ones", len(m.Nodes), m.TotalNodes)
	}
}
