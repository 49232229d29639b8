package topology

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/bitrate"
)

// attribute is something of use that a file may say of a node or a link.
type attribute int

const (
	attrLabel attribute = iota
	attrHostname
	attrLatitude
	attrLongitude
	attrPosition
	// The rest are a link's figures.
	attrRoundTrip
	attrCost
	attrLoss
	attrLossPercent
	attrLossForward
	attrLossReverse
	attrQualityForward
	attrQualityReverse
	attrETX
	attrBandwidth
	attrBitsPerSecond
	attrBackup
	attrCondition
	attributeCount
)

// attributeNames is in lower case. The names that say who is joined to whom are up to each format.
var attributeNames = map[string]attribute{
	"label": attrLabel, "name": attrLabel, "hostname": attrHostname,
	"latitude": attrLatitude, "lat": attrLatitude, "graph-geocoordinatelat": attrLatitude,
	"longitude": attrLongitude, "lon": attrLongitude, "lng": attrLongitude, "long": attrLongitude, "graph-geocoordinatelng": attrLongitude,
	"pos":    attrPosition,
	"rtt_ms": attrRoundTrip, "cost_ms": attrCost,
	"loss": attrLoss, "loss_percent": attrLossPercent, "loss_forward": attrLossForward, "loss_reverse": attrLossReverse,
	"source_tq": attrQualityForward, "target_tq": attrQualityReverse, "etx": attrETX,
	"bandwidth": attrBandwidth, "bandwidth_bps": attrBitsPerSecond, "linkspeedraw": attrBitsPerSecond,
	"backup": attrBackup, "condition": attrCondition,
}

// attributes holds values as a file spells them. One that it lacks is empty.
type attributes [attributeCount]string

// set keeps the first value that an attribute is given, and ignores names of no use.
func (a *attributes) set(name, value string) {
	if which, known := attributeNames[strings.ToLower(name)]; known && a[which] == "" {
		a[which] = strings.TrimSpace(value)
	}
}

// fill takes what is missing from defaults.
func (a *attributes) fill(defaults *attributes) {
	for which := range a {
		a[which] = cmp.Or(a[which], defaults[which])
	}
}

// figures reads what a file says of a link. Other programs use names like "loss" for
// other things, such as decibels, so a value that does not fit earns only a warning.
func (b *builder) figures(e entry) (Link, error) {
	var l Link
	var ok bool
	if text := e.values[attrRoundTrip]; text != "" {
		if l.RoundTrip, ok = milliseconds(text, maxRoundTrip); !ok {
			return Link{}, errorAt(e.line, "rtt_ms is %s; write milliseconds like 12.5, from 0 to %d", quote(text), maxRoundTrip.Milliseconds())
		}
	}
	for which := attrCost; which < attributeCount; which++ {
		if text := e.values[which]; text != "" {
			if name, form, fits := l.take(which, text); !fits {
				b.warnings.add(e.line, name, "the %s %s is ignored; write %s", name, quote(text), form)
			}
		}
	}
	l.Loss = max(l.Loss, l.LossAB, l.LossBA)
	return l, nil
}

// take sets one figure. If the text does not fit, it returns the figure's name and proper form.
func (l *Link) take(which attribute, text string) (name, form string, fits bool) {
	const shareForm = "a share like 0.05 or 5%"
	switch which {
	case attrCost:
		l.Cost, fits = milliseconds(text, maxCost)
		return "cost_ms", "milliseconds like 40", fits
	case attrLoss:
		l.Loss, fits = share(text)
		return "loss", shareForm, fits
	case attrLossPercent:
		l.Loss, fits = share(strings.TrimSuffix(text, "%") + "%")
		return "loss", "a percentage like 5", fits
	case attrLossForward, attrLossReverse:
		*l.direction(which == attrLossForward), fits = share(text)
		return "loss", shareForm, fits
	case attrQualityForward, attrQualityReverse:
		quality, fits := share(text)
		if quality > 0 { // zero stands for an end that has not reported
			*l.direction(which == attrQualityForward) = lossOf(quality)
		}
		return "link quality", shareForm, fits
	case attrETX:
		etx, err := strconv.ParseFloat(text, 64)
		if fits = err == nil && etx >= 1; fits && l.Loss+l.LossAB+l.LossBA == 0 {
			// It counts the tries until a frame and its answer both arrive.
			l.Loss = lossOf(1 / math.Sqrt(etx))
		}
		return "ETX", "a number from 1 up", fits
	case attrBandwidth:
		l.Bandwidth, _ = bitrate.Parse(text)
		return "bandwidth", "it with a unit, like 20Mbit", l.Bandwidth > 0
	case attrBitsPerSecond:
		bits, err := strconv.ParseFloat(text, 64)
		if fits = err == nil && bits >= 0 && bits <= bitrate.Max; fits {
			l.Bandwidth = uint64(bits)
		}
		return "bandwidth", "bits a second, like 20000000", fits
	case attrBackup:
		backup, fits := truthValues[strings.ToLower(text)]
		if backup {
			l.Condition = Backup
		}
		return "backup flag", "true or false", fits
	}
	c := Condition(strings.ToLower(text))
	if fits = slices.Contains([]Condition{Lossy, Backup, Unstable, Suspect}, c); fits {
		l.Condition = cmp.Or(l.Condition, c)
	}
	return "condition", "lossy, backup, unstable or suspect", fits
}

var truthValues = map[string]bool{"true": true, "yes": true, "1": true, "false": false, "no": false, "0": false}

func (l *Link) direction(forward bool) *float64 {
	if forward {
		return &l.LossAB
	}
	return &l.LossBA
}

// lossOf rounds, so that a quality of 0.9 is a loss of 0.1 and not of 0.0999….
func lossOf(quality float64) float64 { return math.Round((1-quality)*1e6) / 1e6 }

// milliseconds takes "7.5" or "7.5 ms".
func milliseconds(text string, most time.Duration) (time.Duration, bool) {
	ms, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(text, "ms")), 64)
	if inRange := ms >= 0 && ms <= float64(most.Milliseconds()); err != nil || !inRange {
		return 0, false
	}
	return time.Duration(math.Round(ms * float64(time.Millisecond))), true
}

// share takes "0.05" or "5%".
func share(text string) (float64, bool) {
	digits, percent := strings.CutSuffix(text, "%")
	value, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if percent {
		value /= 100
	}
	if err == nil && value >= 0 && value <= 1 {
		return value, true
	}
	return 0, false
}

// isZero reports whether text is the number 0, however it is spelt.
func isZero(text string) bool {
	value, err := strconv.ParseFloat(text, 64)
	return err == nil && value == 0
}

func decimal(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }
