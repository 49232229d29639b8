package sim

import (
	"encoding/json"
	"maps"
	"slices"
)

// Result holds the figures of one [Run]. Times are virtual.
type Result struct {
	Strategy string   `json:"strategy"`
	Scenario Scenario `json:"scenario"`
	Seed     uint64   `json:"seed"`
	// Faults says in words what the scenario did.
	Faults string `json:"faults,omitempty"`
	// Reached is the share of the sampled pairs whose tables carried a packet. It is 1
	// where the topology connects no pair.
	Reached float64 `json:"reached"`
	// Delivery is the share of their packets that arrive, which is less if links lose
	// some. With a script, it is the share of its pings that were answered.
	Delivery float64 `json:"delivery"`
	// Stretch is hops taken over fewest hops possible, among the packets that
	// arrived. It is 0 if none did.
	StretchMean float64 `json:"stretch_mean"`
	StretchMax  float64 `json:"stretch_max"`
	// Loops counts the sampled packets that looped once tables had settled, be it towards
	// a node that was cut off.
	Loops int `json:"loops"`
	// ConvergeMS is the time from a cold start to the last change of a table,
	// plus the longest that a first packet then waited for its route.
	ConvergeMS float64 `json:"converge_ms"`
	// RepairMS is the time from a fault being noticed until traffic flows again
	// for every pair that is connected. With [Options.Daemon] it is the longest that a
	// connected pair's pings went unanswered, so it includes the time to notice.
	RepairMS float64 `json:"repair_ms"`
	// ControlBytesPerNode is what a node sent in the whole run, on average, apart
	// from the spell in which IdleBytesPerNodeS was measured.
	ControlBytesPerNode float64 `json:"control_bytes_per_node"`
	// IdleBytesPerNodeS is what a node sends in a second, settled and unused.
	IdleBytesPerNodeS float64 `json:"idle_bytes_per_node_s"`
	// EntriesPerNode is the mean number of routes and labels at the end.
	EntriesPerNode float64 `json:"entries_per_node"`

	// Pairs is how many pairs were sampled.
	Pairs int `json:"pairs"`
	// LatencyMS is the mean one-way delay of the paths taken.
	LatencyMS float64 `json:"latency_ms"`
	// SetupMS is the mean time for which a pair waited for its first route.
	SetupMS float64 `json:"setup_ms"`
	// HoldTimeouts counts the pairs that waited longer than a node holds a packet,
	// and so lost their first.
	HoldTimeouts int `json:"hold_timeouts"`
	// TransientLoops counts the pairs whose traffic looped during a repair.
	TransientLoops int `json:"transient_loops"`
	// StaleRoutes counts the routes to nodes that a fault had cut off, and that
	// were still there once tables had settled.
	StaleRoutes int `json:"stale_routes"`
	// LostLoopMS is the mean time for which the tables of a pair that was cut off had
	// a loop. StaleMS is that for which its source kept a route, after the daemons had
	// given up the failed links.
	LostLoopMS float64 `json:"lost_loop_ms"`
	StaleMS    float64 `json:"stale_ms"`
	// Settled is false if tables never stopped changing, and were measured anyway.
	Settled bool `json:"settled"`

	// With [Options.Daemon], these count all that a node puts on the wire but packets:
	// the strategy's messages, the members channel, probes, handshakes and headers. One is
	// for a second at rest, and one for the time from the first fault to the last repair.
	WireIdleBytesPerNodeS float64 `json:"wire_idle_bytes_per_node_s"`
	WireFaultBytesPerNode float64 `json:"wire_fault_bytes_per_node"`
	// OwnIdleBytesPerNodeS is the part of the first that is not the strategy's.
	OwnIdleBytesPerNodeS float64 `json:"own_idle_bytes_per_node_s"`

	// Flows has a script's traffic, in steps of StepMS.
	Flows  []FlowResult `json:"flows,omitempty"`
	StepMS float64      `json:"step_ms,omitempty"`
	// Paths is nil unless [Options.Paths] is set.
	Paths []Path `json:"paths,omitzero"`
	// Shares holds the ratios that the strategy reports, by name. In JSON they
	// stand beside the other figures.
	Shares map[string]float64 `json:"-"`
}

// FlowResult is what became of a [Flow].
type FlowResult struct {
	Name string `json:"name"`
	From string `json:"from"`
	To   string `json:"to"`
	// OutageMS is the longest time with no answer while the two were connected, bad luck aside.
	OutageMS float64 `json:"outage_ms"`
	// LatencyMS is half the mean round trip.
	LatencyMS float64 `json:"latency_ms"`
	// Sent counts the pings that left in each step, and Answered those of them that had a reply.
	Sent     []int `json:"sent"`
	Answered []int `json:"answered"`
}

// Path is the way that one sampled pair's packet took, by the graph's node IDs.
type Path struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Hops includes both ends. It is empty if the packet did not arrive.
	Hops []string `json:"hops"`
}

// MarshalJSON adds the shares to the figures. A share cannot replace a figure.
func (r Result) MarshalJSON() ([]byte, error) {
	type figures Result
	object, err := json.Marshal(figures(r))
	if err != nil || len(r.Shares) == 0 {
		return object, err
	}
	taken := map[string]json.RawMessage{"paths": nil, "faults": nil, "flows": nil, "step_ms": nil}
	if err := json.Unmarshal(object, &taken); err != nil {
		return nil, err
	}
	shares := maps.Clone(r.Shares)
	maps.DeleteFunc(shares, func(name string, _ float64) bool {
		_, clash := taken[name]
		return clash
	})
	extra, err := json.Marshal(shares)
	if err != nil || len(shares) == 0 {
		return object, err
	}
	return slices.Concat(object[:len(object)-1], []byte{','}, extra[1:]), nil
}
