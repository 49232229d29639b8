package topology

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

// position is a node's "pos", which NetworkX uses both for a longitude and a
// latitude and for a point in a drawing. Only all of them together tell which.
type position struct {
	node, line int
	// place is nil if the value is not two coordinates on Earth.
	place *Place
}

// place is nil unless both coordinates lie on Earth: some collections keep the
// pixels of a drawing under these names.
func (e *entry) place() (*Place, error) {
	latitude, longitude := e.values[attrLatitude], e.values[attrLongitude]
	if latitude == "" || longitude == "" {
		return nil, nil
	}
	place, numeric := onEarth(latitude, longitude)
	if !numeric {
		return nil, errorAt(e.line, "node %s is at %s, %s; write degrees like 52.37", quote(e.id), quote(latitude), quote(longitude))
	}
	return place, nil
}

func onEarth(latitudeText, longitudeText string) (place *Place, numeric bool) {
	latitude, latitudeErr := strconv.ParseFloat(latitudeText, 64)
	longitude, longitudeErr := strconv.ParseFloat(longitudeText, 64)
	numeric = latitudeErr == nil && longitudeErr == nil
	if numeric && math.Abs(latitude) <= 90 && math.Abs(longitude) <= 180 {
		place = &Place{Latitude: latitude, Longitude: longitude}
	}
	return place, numeric
}

// parsePosition takes x and y, as in "[8.5, 47.4]", "(8.5, 47.4)" or "8.5 47.4".
func parsePosition(text string) *Place {
	if len(text) > maxName {
		return nil
	}
	xy := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune("[](), ", r) })
	if len(xy) != 2 {
		return nil
	}
	place, _ := onEarth(xy[1], xy[0])
	return place
}

// placeByPositions takes the positions for degrees, unless they look like a drawing's.
// NetworkX lays one out between -1 and 1, which on Earth is open sea.
func (b *builder) placeByPositions() {
	if len(b.positions) == 0 {
		return
	}
	if i := slices.IndexFunc(b.positions, func(p position) bool { return p.place == nil }); i >= 0 {
		b.warnings.add(b.positions[i].line, "pos", "this pos is no longitude and latitude, so every pos is ignored")
		return
	}
	if !slices.ContainsFunc(b.positions, func(p position) bool { return max(math.Abs(p.place.Latitude), math.Abs(p.place.Longitude)) > 1 }) {
		b.warnings.add(b.positions[0].line, "pos", "every pos is between -1 and 1, as in a drawing, and is ignored")
		return
	}
	for _, p := range b.positions {
		b.nodes[p.node].Place = p.place
	}
}
