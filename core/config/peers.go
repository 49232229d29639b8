package config

import (
	"fmt"
	"regexp"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/bitrate"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	maxCost = time.Minute
	maxTags = 16
)

var tagPattern = regexp.MustCompile(`^[a-z0-9_-]{1,32}$`)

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
	set(b, "bandwidth", bandwidth, textual(bitrate.Parse))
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

func tag(v value) (string, error) {
	if word := v.word(); tagPattern.MatchString(word) {
		return word, nil
	}
	return "", fmt.Errorf("a tag has 1 to 32 letters, digits, - or _, which %s has not", v)
}
