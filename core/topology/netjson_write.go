package topology

import (
	"encoding/json"
	"io"
	"time"
)

// netJSONVersion is the version of the properties that Plait adds to NetJSON.
const netJSONVersion = "1"

// WriteNetJSON writes the graph as a NetJSON NetworkGraph, which [Read] turns
// back into the same graph. Every link costs one hop. Its figures are among
// its properties, and a place is the node's property location.
func (g *Graph) WriteNetJSON(w io.Writer) error {
	type location struct {
		Latitude  float64 `json:"lat"`
		Longitude float64 `json:"lng"`
	}
	type properties struct {
		Location  *location `json:"location,omitempty"`
		RTTMs     float64   `json:"rtt_ms,omitempty"`
		CostMs    float64   `json:"cost_ms,omitempty"`
		Loss      float64   `json:"loss,omitempty"`
		Forward   float64   `json:"loss_forward,omitempty"`
		Reverse   float64   `json:"loss_reverse,omitempty"`
		Bandwidth uint64    `json:"bandwidth_bps,omitempty"`
		Condition Condition `json:"condition,omitempty"`
	}
	type node struct {
		ID         string     `json:"id"`
		Label      string     `json:"label,omitempty"`
		Properties properties `json:"properties,omitzero"`
	}
	type link struct {
		Source     string     `json:"source"`
		Target     string     `json:"target"`
		Cost       int        `json:"cost"`
		Properties properties `json:"properties,omitzero"`
	}
	nodes, links := make([]node, len(g.Nodes)), make([]link, len(g.Links))
	for i, n := range g.Nodes {
		nodes[i] = node{n.ID, n.Label, properties{Location: (*location)(n.Place)}}
	}
	for i, l := range g.Links {
		links[i] = link{g.Nodes[l.A].ID, g.Nodes[l.B].ID, 1, properties{
			RTTMs: float64(l.RoundTrip) / float64(time.Millisecond), CostMs: float64(l.Cost) / float64(time.Millisecond),
			Loss: l.Loss, Forward: l.LossAB, Reverse: l.LossBA, Bandwidth: l.Bandwidth, Condition: l.Condition,
		}}
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(struct {
		Type     string `json:"type"`
		Protocol string `json:"protocol"`
		Version  string `json:"version"`
		Metric   string `json:"metric"`
		Nodes    []node `json:"nodes"`
		Links    []link `json:"links"`
	}{"NetworkGraph", "plait", netJSONVersion, "hops", nodes, links})
}
