package config

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	maxCost      = time.Minute
	maxTags      = 16
	maxBandwidth = 1e13
)

var (
	tagPattern       = regexp.MustCompile(`^[a-z0-9_-]{1,32}$`)
	bandwidthPattern = regexp.MustCompile(`^(\d*\.?\d+) *([kKmMgGtT]?)(?:(?i:bits?(?:/s)?)|bps|b/s)$`)
	// groupedRate matches "50.000kbit", as much of Europe writes fifty megabits.
	groupedRate    = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3} *[kKbB]`)
	bandwidthUnits = map[string]float64{"": 1, "k": 1e3, "K": 1e3, "m": 1e6, "M": 1e6, "g": 1e9, "G": 1e9, "t": 1e12, "T": 1e12}
)

func (l *loader) decodePeers() {
	for _, b := range l.root.named("peer", maxBlocks, identity.ParseName) {
		peer := Peer{Name: b.label}
		decodeTerms(b, &peer.Cost, &peer.Backup, &peer.Bandwidth, &peer.Tags)
		if set(b, "address", &peer.Address, textual(ParseAddress)) && peer.Name != "" {
			l.config.Peers = append(l.config.Peers, peer)
		}
		b.require("address", `"office.example.org:7524"`)
	}
}

// decodeTerms reads what an operator says of a link.
func decodeTerms(b *body, cost *time.Duration, backup *bool, bandwidth *uint64, tags *routing.Tags) {
	set(b, "cost", cost, linkCost)
	set(b, "backup", backup, value.asBool)
	set(b, "bandwidth", bandwidth, textual(parseBandwidth))
	var words []string
	setList(b, "tags", &words, maxTags, tag)
	*tags = routing.TagsOf(words...)
}

func linkCost(v value) (time.Duration, error) {
	cost, err := v.asDuration()
	if err == nil && (cost < 0 || cost > maxCost) {
		err = fmt.Errorf(`a cost is from "0s" to "1m", not %s; to keep traffic off a link, set backup = true`, v)
	}
	return cost, err
}

// parseBandwidth takes bits a second. It refuses "MB", which may mean bytes.
func parseBandwidth(text string) (uint64, error) {
	parts := bandwidthPattern.FindStringSubmatch(text)
	if parts == nil {
		return 0, fmt.Errorf(`a rate in bits, such as "500kbit", "20Mbit" or "1Gbit", belongs here, not %q`, text)
	}
	if groupedRate.MatchString(text) {
		return 0, fmt.Errorf(`the point in %q may mark thousands or decimals; write a rate such as "50000kbit" or "1.5Mbit"`, text)
	}
	number, err := strconv.ParseFloat(parts[1], 64)
	bits := math.Round(number * bandwidthUnits[parts[2]])
	if err != nil || bits < 1 || bits > maxBandwidth {
		return 0, fmt.Errorf(`a rate is from "1bit" to "10Tbit", not %q`, text)
	}
	return uint64(bits), nil
}

func tag(v value) (string, error) {
	if word := v.word(); tagPattern.MatchString(word) {
		return word, nil
	}
	return "", fmt.Errorf("a tag has 1 to 32 letters, digits, - or _, which %s has not", v)
}
