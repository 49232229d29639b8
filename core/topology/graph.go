// Package topology reads, generates and draws the graphs of networks.
package topology

import "time"

// Graph is an undirected network without self loops or repeated links.
type Graph struct {
	Nodes []Node
	Links []Link
	// Warnings says, a line each, what [Read] found doubtful in a file that it accepted.
	Warnings []string
}

// Node is one node of a [Graph].
type Node struct {
	// ID is unique in the graph.
	ID string
	// Label is a name for people. It may be empty, or repeat.
	Label string
	// Place is nil where the node's position is unknown.
	Place *Place
}

// Place is a position on Earth, in degrees.
type Place struct{ Latitude, Longitude float64 }

// Link joins two nodes, given as indexes into [Graph.Nodes], with A < B.
type Link struct {
	A, B int
	// RoundTrip is zero where nobody measured it.
	RoundTrip time.Duration
	// Loss is the share of frames, from 0 to 1, that its worse direction loses.
	Loss float64
	// LossAB and LossBA are the shares lost from A to B and back, where they are known.
	LossAB, LossBA float64
	// Cost is the round trip as loss and the operator have raised it. It is zero
	// where they have not.
	Cost time.Duration
	// Bandwidth is in bits a second. It is zero where it is unknown.
	Bandwidth uint64
	Condition Condition
}

// Condition says why a link is avoided whenever its traffic has a better way. A link
// in good order has none.
type Condition string

// The conditions.
const (
	Lossy    Condition = "lossy"
	Backup   Condition = "backup"
	Unstable Condition = "unstable"
	Suspect  Condition = "suspect"
)
