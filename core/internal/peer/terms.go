package peer

import (
	"regexp"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/routing"
)

// Limits on what is taken from the other end.
const (
	maxCost = time.Minute
	maxTags = 16
)

var tagName = regexp.MustCompile(`^[a-z0-9_-]{1,32}$`)

// Terms is what an operator has said of a link or an uplink.
type Terms struct {
	Cost   time.Duration
	Backup bool
	// Bandwidth is in bits a second. Zero is unknown.
	Bandwidth uint64
	Tags      routing.Tags
}

// with joins the words of the two ends, of which the more cautious holds.
func (t Terms) with(other Terms) Terms {
	bandwidth := min(t.Bandwidth, other.Bandwidth)
	if bandwidth == 0 {
		bandwidth = max(t.Bandwidth, other.Bandwidth)
	}
	return Terms{max(t.Cost, other.Cost), t.Backup || other.Backup, bandwidth, routing.TagsOf(append(t.Tags.List(), other.Tags.List()...)...)}
}

// across adds the terms of an uplink. That it is a backup matters only among the
// link's own paths.
func (t Terms) across(uplink Terms) Terms {
	if uplink == (Terms{}) {
		return t
	}
	uplink.Cost, uplink.Backup = t.Cost+uplink.Cost, false
	return t.with(uplink)
}

func (t Terms) message() *wirepb.Terms {
	return &wirepb.Terms{CostUs: uint64(t.Cost.Microseconds()), Backup: t.Backup, Bandwidth: t.Bandwidth, Tags: t.Tags.List()}
}

func parseTerms(message *wirepb.Terms) Terms {
	tags := slices.DeleteFunc(slices.Clone(message.GetTags()), func(tag string) bool { return !tagName.MatchString(tag) })
	return Terms{
		Cost:   time.Duration(min(message.GetCostUs(), uint64(maxCost.Microseconds()))) * time.Microsecond,
		Backup: message.GetBackup(), Bandwidth: message.GetBandwidth(), Tags: routing.TagsOf(tags[:min(len(tags), maxTags)]...),
	}
}
