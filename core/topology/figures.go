package topology

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/bitrate"
)

// figures reads what a file says of a link. Other programs use names like "loss" for
// other things, such as decibels, so of those only a value that fits counts.
func (e *entry) figures() (Link, error) {
	l := Link{LossAB: share(e.lossForward), LossBA: share(e.lossReverse)}
	l.Loss = max(share(e.loss), l.LossAB, l.LossBA)
	l.Cost, _ = milliseconds(e.cost, maxCost)
	if c := Condition(strings.ToLower(e.condition)); slices.Contains([]Condition{Lossy, Backup, Unstable, Suspect}, c) {
		l.Condition = c
	}
	if slices.Contains([]string{"true", "yes", "1"}, strings.ToLower(e.backup)) {
		l.Condition = Backup
	}
	l.Bandwidth, _ = bitrate.Parse(e.bandwidth)
	if bits, err := strconv.ParseFloat(e.bitsPerSecond, 64); err == nil && bits >= 1 && bits <= bitrate.Max {
		l.Bandwidth = uint64(bits)
	}
	var ok bool
	if l.RoundTrip, ok = milliseconds(e.roundTrip, maxRoundTrip); !ok && e.roundTrip != "" {
		return Link{}, errorAt(e.line, "rtt_ms is %s; write milliseconds like 12.5, from 0 to %d", quote(e.roundTrip), maxRoundTrip.Milliseconds())
	}
	return l, nil
}

// milliseconds takes "7.5" or "7.5 ms".
func milliseconds(text string, most time.Duration) (time.Duration, bool) {
	ms, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(text, "ms")), 64)
	if inRange := ms >= 0 && ms <= float64(most.Milliseconds()); err != nil || !inRange {
		return 0, false
	}
	return time.Duration(math.Round(ms * float64(time.Millisecond))), true
}

// share takes "0.05" or "5%", and is zero for anything else.
func share(text string) float64 {
	digits, percent := strings.CutSuffix(text, "%")
	value, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if percent {
		value /= 100
	}
	if err == nil && value > 0 && value <= 1 {
		return value
	}
	return 0
}
