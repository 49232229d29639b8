package strategy

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

// Strategies lists the active strategies, and then those that drain.
func (r *Set) Strategies() []status.Strategy {
	active, draining := r.snapshot()
	list := []status.Strategy{}
	for i, s := range slices.Concat(active, draining) {
		current := s.current.Load()
		_, builtIn := current.source.(*BuiltIn)
		row := status.Strategy{Name: s.name, State: status.Active, Plugin: !builtIn, PID: int(current.pid.Load())}
		row.Routes, row.Labels = s.table.Size()
		if slices.Contains(r.options.Plane.Refusers(), s.table) {
			row.Refused = s.table.Refusals()
		}
		if current.failed.Load() {
			row.State = status.Failed
		} else if i >= len(active) {
			row.State = status.Draining
		}
		list = append(list, row)
	}
	return list
}

// Warnings tells of strategies that fail, and of neighbours that share none.
func (r *Set) Warnings() (warnings []string) {
	running := slices.Concat(r.snapshot())
	var topics []string
	for _, s := range running {
		topics = append(topics, topicOf(s.name))
		warnings = append(warnings, s.current.Load().warnings()...)
		if s.hasFailed() && slices.Contains(r.options.Plane.Refusers(), s.table) {
			warnings = append(warnings, fmt.Sprintf("while strategy %s is down its refusals hold, and members that are new to it get no traffic from this node; mend it, or remove its block", s.name))
		}
	}
	for _, name := range r.options.Channels.Topics.Without(topics) {
		warnings = append(warnings, fmt.Sprintf("%s shares no strategy with this node, which runs %s, so their link carries no traffic; add one to either config",
			name, strings.Join(names(running), " and ")))
	}
	return warnings
}

func (r *Set) find(name string) (*runner, error) {
	running := slices.Concat(r.snapshot())
	i := slices.IndexFunc(running, func(s *runner) bool { return s.name == name })
	if i < 0 {
		return nil, fmt.Errorf("strategy %q is not running; this node runs %s", name, strings.Join(names(running), " and "))
	}
	return running[i], nil
}

// Inspect asks a strategy for its report.
func (r *Set) Inspect(ctx context.Context, name string) (status.Inspection, error) {
	s, err := r.find(name)
	if err != nil {
		return status.Inspection{}, err
	}
	report, err := actor.Ask(ctx, s.current.Load().actor, (*hostActor).inspect)
	if err != nil {
		return status.Inspection{}, fmt.Errorf("strategy %s: %w", name, err)
	}
	return present(name, report, r.options.Plane.Directory.Load().NameOf), nil
}

var mention = regexp.MustCompile(`\{node:\d+\}`)

// present puts names in place of a report's mentions.
func present(strategy string, report routing.Report, nameOf func(routing.NodeID) string) status.Inspection {
	text := func(s string) string {
		return mention.ReplaceAllStringFunc(s, func(found string) string {
			id, err := strconv.ParseUint(strings.Trim(found, "{node:}"), 10, 32)
			if err != nil {
				return found
			}
			return nameOf(routing.NodeID(id))
		})
	}
	texts := func(cells []string) []string {
		out := make([]string, len(cells))
		for i, cell := range cells {
			out[i] = text(cell)
		}
		return out
	}

	out := status.Inspection{Strategy: strategy, Facts: []status.Fact{}, Tables: []status.Table{}}
	for _, fact := range report.Facts {
		out.Facts = append(out.Facts, status.Fact{Name: text(fact.Name), Value: text(fact.Value)})
	}
	for _, share := range report.Shares {
		out.Facts = append(out.Facts, status.Fact{Name: text(share.Name), Value: fmt.Sprintf("%d of %d", share.Part, share.Whole)})
	}
	for _, t := range report.Tables {
		grid := status.Table{Title: text(t.Title), Columns: texts(t.Columns), Rows: [][]string{}}
		for _, row := range t.Rows {
			grid.Rows = append(grid.Rows, texts(row))
		}
		out.Tables = append(out.Tables, grid)
	}
	return out
}

// Beacons returns what each strategy wants in this node's beacons.
func (r *Set) Beacons() map[string][]byte {
	data := map[string][]byte{}
	for _, s := range slices.Concat(r.snapshot()) {
		if beacon := s.current.Load().beacon.Load(); beacon != nil {
			data[s.name] = *beacon
		}
	}
	return data
}

// Heard passes another member's beacon to every strategy.
func (r *Set) Heard(node routing.NodeID, endpoint string, data map[string][]byte) {
	for _, s := range slices.Concat(r.snapshot()) {
		if len(data[s.name]) <= routing.MaxBeacon {
			s.offer(routing.BeaconHeard{Node: node, Endpoint: endpoint, Data: data[s.name]})
		}
	}
}
