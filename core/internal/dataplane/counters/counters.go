// Package counters counts traffic, and every drop by its reason.
package counters

import (
	"sync/atomic"

	"github.com/plait-mesh/plait/core/status"
)

// Reason is why a packet, a frame or a datagram was dropped.
type Reason uint8

// The reasons. docs/monitoring.md explains each.
const (
	None Reason = iota
	Malformed
	UnknownLink
	Unauthentic
	Replayed
	Duplicate
	UnknownStrategy
	NoRoute
	NoLabel
	HopLimit
	UnknownSource
	UnknownDestination
	Multicast
	MulticastLimit
	NoSession
	ForgedSource
	WrongDestination
	Firewall
	HoldFull
	HoldTimeout
	Incomplete
	Overload
	SendFailed
	Device
	NoRelay
	Refused
	reasons
)

var names = [reasons]string{
	Malformed:          "malformed",
	UnknownLink:        "unknown_link",
	Unauthentic:        "unauthentic",
	Replayed:           "replayed",
	Duplicate:          "duplicate",
	UnknownStrategy:    "unknown_strategy",
	NoRoute:            "no_route",
	NoLabel:            "no_label",
	HopLimit:           "hop_limit",
	UnknownSource:      "unknown_source",
	UnknownDestination: "unknown_destination",
	Multicast:          "multicast",
	MulticastLimit:     "multicast_limit",
	NoSession:          "no_session",
	ForgedSource:       "forged_source",
	WrongDestination:   "wrong_destination",
	Firewall:           "firewall",
	HoldFull:           "hold_full",
	HoldTimeout:        "hold_timeout",
	Incomplete:         "incomplete",
	Overload:           "overload",
	SendFailed:         "send_failed",
	Device:             "device",
	NoRelay:            "no_relay",
	Refused:            "refused",
}

func (r Reason) String() string { return names[r] }

// Drops counts by reason. The zero value is ready, and safe for concurrent use.
type Drops [reasons]atomic.Uint64

// Add counts n drops.
func (d *Drops) Add(reason Reason, n int) {
	if n > 0 {
		d[reason].Add(uint64(n))
	}
}

// ByName returns every reason's count.
func (d *Drops) ByName() map[string]uint64 {
	counts := make(map[string]uint64, reasons)
	for reason := None + 1; reason < reasons; reason++ {
		counts[reason.String()] = d[reason].Load()
	}
	return counts
}

// Meter is a total that several goroutines add to, a batch at a time.
type Meter struct{ packets, bytes atomic.Uint64 }

// Collect moves a goroutine's own count into the total.
func (m *Meter) Collect(count *status.Count) {
	if count.Packets > 0 {
		m.packets.Add(count.Packets)
		m.bytes.Add(count.Bytes)
		*count = status.Count{}
	}
}

// Total returns the sum so far.
func (m *Meter) Total() status.Count {
	return status.Count{Packets: m.packets.Load(), Bytes: m.bytes.Load()}
}
