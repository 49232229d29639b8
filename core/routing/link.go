package routing

import (
	"slices"
	"strings"
	"time"
)

// Link is what is known of a link besides its cost. The measured figures move
// in steps, so that noise raises no event. A host of the first release leaves all
// of it zero.
type Link struct {
	// RoundTrip is the least of late, with nothing added for loss or by the operator.
	RoundTrip time.Duration
	// Jitter is how far a typical round trip is from the usual one.
	Jitter time.Duration
	// LossOut and LossIn are the shares of frames, from 0 to 1, that are lost on
	// the way to the neighbour and from it.
	LossOut, LossIn float64
	Carrier         Carrier
	// Bandwidth is in bits a second, as the operator gave it. Zero is unknown.
	Bandwidth uint64
	// Tags are those that the operator gave at either end.
	Tags Tags
}

// Carrier is what a link's frames travel on.
type Carrier string

// Frames use UDP while it works both ways.
const (
	UDP Carrier = "udp"
	TCP Carrier = "tcp"
)

// Tags is a set of words, sorted and joined by commas, so that the events which
// hold one can be compared.
type Tags string

// TagsOf returns the set of some words, none of which has a comma.
func TagsOf(words ...string) Tags {
	return Tags(strings.Join(slices.Compact(slices.Sorted(slices.Values(words))), ","))
}

// List returns the words in order.
func (t Tags) List() []string {
	if t == "" {
		return nil
	}
	return strings.Split(string(t), ",")
}

// Has reports whether a word is in the set.
func (t Tags) Has(word string) bool { return slices.Contains(t.List(), word) }
