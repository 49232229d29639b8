//go:build linux

package compat

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

var adminHTTP = netip.MustParseAddrPort("127.0.0.1:7525")

// shape is the set of things in an output that a script may depend on.
type shape map[string]bool

func (s shape) expectWithin(t *testing.T, now shape, what string) {
	t.Helper()
	if len(s) < 2 {
		t.Errorf("%s: the old output has only %v", what, s)
	}
	for _, item := range slices.Sorted(maps.Keys(s)) {
		if !now[item] {
			t.Errorf("%s has lost %s", what, item)
		}
	}
}

// jsonShape gives the path and type of every value, such as ".peers[].name (string)".
func jsonShape(l *lab.Lab, text string) shape {
	s := shape{}
	var visit func(path string, value json.RawMessage)
	visit = func(path string, value json.RawMessage) {
		kind := "number"
		switch value[0] {
		case '{':
			kind = "object"
			var fields map[string]json.RawMessage
			l.Check(json.Unmarshal(value, &fields), "read "+path)
			for key, field := range fields {
				visit(path+"."+key, field)
			}
		case '[':
			kind = "array"
			var items []json.RawMessage
			l.Check(json.Unmarshal(value, &items), "read "+path)
			for _, item := range items {
				visit(path+"[]", item)
			}
		case '"':
			kind = "string"
		case 't', 'f':
			kind = "boolean"
		case 'n':
			return
		}
		s[fmt.Sprintf("%s (%s)", path, kind)] = true
	}
	var whole json.RawMessage
	l.Check(json.Unmarshal([]byte(text), &whole), "read "+text)
	visit("", whole)
	return s
}

var (
	metricType = regexp.MustCompile(`(?m)^# TYPE (plait_\w+ \w+)$`)
	series     = regexp.MustCompile(`(?m)^(plait_\w+)\{(.*)\} `)
	label      = regexp.MustCompile(`(\w+)="([^"]*)"`)
	// enumerated labels have values that a query may name.
	enumerated = []string{"direction", "reason", "result", "state", "offload"}
)

// metricsShape gives each metric's name, type and labels.
func metricsShape(text string) shape {
	s := shape{}
	for _, found := range metricType.FindAllStringSubmatch(text, -1) {
		s[found[1]] = true
	}
	for _, found := range series.FindAllStringSubmatch(text, -1) {
		for _, pair := range label.FindAllStringSubmatch(found[2], -1) {
			item := pair[1]
			if slices.Contains(enumerated, item) {
				item = pair[0]
			}
			s[found[1]+"{"+item+"}"] = true
		}
	}
	return s
}

func get(t *testing.T, l *lab.Lab, n *lab.Node, path string) string {
	t.Helper()
	client := http.Client{Timeout: lab.Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(context.Context, string, string) (net.Conn, error) {
			return n.Connect("tcp", adminHTTP, lab.Patience)
		},
	}}
	response, err := client.Get("http://" + adminHTTP.String() + path)
	l.Check(err, "get "+path)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	l.Check(err, "get "+path)
	if response.StatusCode != http.StatusOK {
		t.Fatalf("%s answers %s with %s: %s", n.Name, path, response.Status, body)
	}
	return string(body)
}

func TestEveryOldJSONKeyMetricAndHTTPRouteIsStillThere(t *testing.T) {
	l := newLab(t)
	// A certificate that expires soon gives each a warning to show.
	before, hub, after := l.Node("old", "--valid", "10d"), l.Node("hub"), l.Node("new", "--valid", "10d")
	l.Link(before, hub)
	l.Link(after, hub)
	l.Node("stolen", "--group", "ops", "--subnet", "192.168.7.0/24")
	hub.Run(lab.Binary(t), "ca", "revoke", "stolen", "--dir", l.CA())
	nodes := []*lab.Node{before, hub, after}
	config := []string{fmt.Sprintf("admin { http = %q }", adminHTTP), plugin("avoid", lab.Release(t, goExample))}
	for _, name := range strategies {
		config = append(config, lab.Strategy(name))
	}
	mix(t, nodes, config...)
	after.Program = lab.Binary(t)
	l.Start(hub)
	l.Start(before, after)
	awaitLine(l, nodes...)
	reachAll(nodes...)
	for _, n := range []*lab.Node{before, after} {
		l.Wait(n.Name+" has routes by gossip", func() bool { return n.Strategy("gossip").Routes == 2 })
	}

	for _, question := range []string{
		"status", "peers", "routes", "actors", "inspect gossip", "ping hub --count 1", "trace hub",
		"reload", "revocations load ca/revoked.crl", "strategies",
	} {
		args := strings.Fields(question + " --json")
		old := jsonShape(l, before.Plait(args...))
		old.expectWithin(t, jsonShape(l, after.Plait(args...)), "plait "+question)
		// After an upgrade, the new command finds the old daemon until that restarts.
		old.expectWithin(t, jsonShape(l, before.Run(slices.Concat([]string{after.Program}, args, []string{"-c", before.Dir})...)),
			"plait "+question+", asked of the old daemon,")
	}
	jsonShape(l, before.Plait("topology")).expectWithin(t, jsonShape(l, after.Plait("topology")), "plait topology")
	for _, question := range []string{"ca list", "sim grid:2x2 --scenario all --paths"} {
		ask := func(n *lab.Node) shape {
			return jsonShape(l, n.Run(append([]string{n.Program}, strings.Fields(question+" --json")...)...))
		}
		ask(before).expectWithin(t, ask(after), "plait "+question)
	}

	for _, path := range []string{"/api/v1/state", "/api/v1/trace?to=hub"} {
		jsonShape(l, get(t, l, before, path)).expectWithin(t, jsonShape(l, get(t, l, after, path)), path)
	}
	metricsShape(get(t, l, before, "/metrics")).expectWithin(t, metricsShape(get(t, l, after, "/metrics")), "/metrics")
	get(t, l, after, "/")
	get(t, l, after, "/healthz")
}
