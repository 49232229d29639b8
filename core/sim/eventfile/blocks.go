package eventfile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/bitrate"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
)

const (
	defaultRate = 100
	leastSize   = 28 // an IPv4 ping with no payload
	mostSize    = 9000
	mostDelay   = 10 * time.Second
)

// labelsOf shows what each kind of event is followed by.
var labelsOf = map[sim.EventKind]string{
	sim.CutLink: `"NODE" "NODE"`, sim.RestoreLink: `"NODE" "NODE"`, sim.DegradeLink: `"NODE" "NODE"`,
	sim.JoinNode: `"NODE"`, sim.LeaveNode: `"NODE"`, sim.RestartNode: `"NODE"`, sim.SwitchStrategy: `"STRATEGY"`,
}

func (r *reader) readTraffic(b *block, labels []string) {
	before := len(r.problems)
	f := sim.Flow{From: need(b, "from", `"a"`, r.node), To: need(b, "to", `"b"`, r.node)}
	rate, _ := get(b, "rate", parseNumber(0.01, sim.MaxFlowRate))
	size, _ := get(b, "size", parseNumber(leastSize, mostSize))
	f.Rate, f.Size = cmp.Or(rate, defaultRate), int(size)
	if len(labels) > 0 {
		f.Name = labels[0]
	}
	switch {
	case len(r.problems) > before:
	case len(labels) > 1:
		r.refuse(b.at, `traffic takes one name; write traffic "NAME" { ... }`)
	case f.From == f.To:
		r.refuse(b.at, "traffic needs two different nodes")
	case size != float64(f.Size):
		r.refuse(b.place("size"), "size: a whole number of bytes belongs here, not %v", size)
	case len(r.script.Flows) == maxFlows:
		r.refuse(b.at, "there are more than %d traffic blocks, which is the limit", maxFlows)
	case f.Name != "" && slices.ContainsFunc(r.script.Flows, func(other sim.Flow) bool { return other.Name == f.Name }):
		r.refuse(b.at, "traffic %.64q is defined twice", f.Name)
	default:
		r.script.Flows = append(r.script.Flows, f)
	}
}

func (r *reader) readEvent(b *block, labels []string) {
	e := sim.Event{Kind: sim.EventKind(b.kind), At: need(b, "at", `"10s"`, parseDuration(0, sim.MaxScriptLength))}
	if usage := labelsOf[e.Kind]; len(labels) != len(strings.Fields(usage)) {
		r.refuse(b.at, "write %s %s { ... }", e.Kind, usage)
		labels = nil
	}
	for _, label := range labels {
		var err error
		if e.Kind == sim.SwitchStrategy {
			e.Strategy, err = r.strategy(label)
		} else {
			e.Nodes = append(e.Nodes, 0)
			e.Nodes[len(e.Nodes)-1], err = r.node(label)
		}
		if err != nil {
			r.refuse(b.at, "%v", err)
		}
	}
	switch e.Kind {
	case sim.DegradeLink:
		var given [3]bool
		e.Loss, given[0] = get(b, "loss", parseLoss)
		e.Delay, given[1] = get(b, "delay", parseDuration(time.Microsecond, mostDelay))
		e.Bandwidth, given[2] = get(b, "bandwidth", bitrate.Parse)
		if given == [3]bool{} {
			r.refuse(b.at, `degrade needs loss, delay or bandwidth, such as loss = "20%%"`)
		}
	case sim.JoinNode:
		peers := getList(b, "peers", r.node)
		if len(e.Nodes) == 1 && slices.Contains(peers, e.Nodes[0]) && len(r.problems) == 0 {
			r.refuse(b.place("peers"), "peers: a node cannot dial itself")
		}
		e.Nodes = append(e.Nodes, peers...)
	case sim.LeaveNode:
		e.Silent, _ = get(b, "silent", parseBool)
	case sim.SwitchStrategy:
		e.Nodes = getList(b, "nodes", r.node)
	}
	r.script.Events, r.places = append(r.script.Events, e), append(r.places, b.at)
}

func (r *reader) strategy(name string) (routing.Definition, error) {
	var names []string
	for _, d := range r.strategies {
		if names = append(names, d.Name); strings.EqualFold(d.Name, strings.TrimSpace(name)) {
			return d, nil
		}
	}
	return routing.Definition{}, fmt.Errorf("there is no strategy %.64q; the choices are %s", name, strings.Join(names, ", "))
}
