package swap

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/plait-mesh/plait/core/routing"
)

// location is a point on a ring of 2^64.
type location uint64

// distance is the shorter way round.
func (a location) distance(b location) uint64 { return uint64(min(a-b, b-a)) }

func (a location) String() string { return strconv.FormatFloat(float64(a)/(1<<64), 'f', 6, 64) }

// keyOf is where the DHT keeps a node's entry. The mix is the finaliser of
// SplitMix64, and part of the wire format.
func keyOf(id routing.NodeID) location {
	x := uint64(id)
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return location(x ^ x>>31)
}

// energy sums the base-2 logarithms of the distances to the neighbours, as
// shares of the ring, for a node that has moved from one location to another.
// A neighbour at the new location is the partner, and so moves to the old one.
func energy(from, to location, neighbours []location) float64 {
	// One logarithm of a product costs far less than one for each factor.
	fraction, exponent := 1.0, 0
	for _, at := range neighbours {
		if at == to {
			at = from
		}
		f, e := math.Frexp(fraction * float64(max(to.distance(at), 1)))
		fraction, exponent = f, exponent+e-64
	}
	return math.Log2(fraction) + float64(exponent)
}

// gain is how far a move lowers a node's energy.
func gain(from, to location, neighbours []location) float64 {
	return energy(from, from, neighbours) - energy(from, to, neighbours)
}

// idealTries is how many places a node compares in choosing its ideal.
const idealTries = 4

// ideal returns a location of low energy among at least two neighbours: the
// best of a few gaps between them. Drawing the gaps varies the partners.
func ideal(neighbours []location, random *rand.Rand) location {
	ring := slices.Sorted(slices.Values(neighbours))
	best, lowest := location(0), math.Inf(1)
	for range idealTries {
		i := random.IntN(len(ring))
		middle := ring[i] + (ring[(i+1)%len(ring)]-ring[i])/2
		if e := energy(middle, middle, ring); e < lowest {
			best, lowest = middle, e
		}
	}
	return best
}
