package measure

import (
	"math"
	"time"
)

// Grade is how lossy a path is, in steps that chance seldom crosses. Two paths that
// lose alike so keep the same grade, and traffic has no cause to swing between them.
type Grade uint8

// The grades, each with the loss from which it is given.
const (
	Clean     Grade = iota
	Lossy           // about 2%
	VeryLossy       // about 16%
	Failing         // about 40%
)

// test tells a higher share of loss from a lower, by Page's cumulative sum of their
// log-likelihood ratio. It decides when the sum reaches its threshold.
type test struct{ low, high, threshold float64 }

// The tests between each grade and the next. Those for the way down lie lower,
// which gives hysteresis.
var (
	upward   = [Failing]test{{0.003, 0.05, 5}, {0.11, 0.22, 10}, {0.3, 0.55, 10}}
	downward = [Failing]test{{0.001, 0.02, 4}, {0.09, 0.17, 6}, {0.18, 0.35, 7}}
)

// evidence is positive if a batch speaks for the higher share.
func (t test) evidence(sent, lost float64) float64 {
	return lost*math.Log(t.high/t.low) + (sent-lost)*math.Log((1-t.high)/(1-t.low))
}

const (
	// The share is of about so many datagrams, or of so much time if that holds more.
	shareSamples = 256
	shareTime    = 5 * time.Second
	// burstWeight is the most that one batch adds towards a worse grade. A single
	// burst of loss so changes none.
	burstWeight = 0.6
	// leastStay is how long a worse grade stands. It doubles, as does the evidence
	// that ends it, each time that a path relapses within relapseTime.
	leastStay   = 10 * time.Second
	relapseTime = 2 * time.Minute
	maxRelapses = 2
)

// Loss follows what one direction of a path loses. The zero value is clean, and a
// copy is a snapshot.
type Loss struct {
	sent, lost float64 // decayed
	at         time.Duration

	grade          Grade
	worse, better  float64 // the sums of the two tests
	roseAt, fellAt time.Duration
	hasFallen      bool
	relapses       int
}

// Add takes a batch of datagrams, of which some were lost.
func (l *Loss) Add(now time.Duration, datagrams, missing int) {
	sent, lost := float64(max(datagrams, missing)), float64(missing)
	keep := math.Exp(-min(sent/shareSamples, float64(now-l.at)/float64(shareTime)))
	l.sent, l.lost, l.at = l.sent*keep+sent, l.lost*keep+lost, now

	if l.grade < Failing {
		t := upward[l.grade]
		if l.worse = max(l.worse+min(t.evidence(sent, lost), burstWeight*t.threshold), 0); l.worse >= t.threshold {
			l.rise(now)
			return
		}
	}
	if l.grade > Clean {
		t := downward[l.grade-1]
		needed := t.threshold * float64(int(1)<<l.relapses)
		if l.better = min(max(l.better-t.evidence(sent, lost), 0), needed); l.better == needed && now-l.roseAt >= leastStay<<l.relapses {
			l.fellAt, l.hasFallen = now, true
			l.regrade(l.grade - 1)
		}
	}
}

func (l *Loss) rise(now time.Duration) {
	if l.hasFallen && now-l.fellAt < relapseTime {
		l.relapses = min(l.relapses+1, maxRelapses)
	} else if l.grade == Clean {
		l.relapses = 0
	}
	l.roseAt, l.hasFallen = now, false
	l.regrade(l.grade + 1)
}

// regrade also shortens the share's memory, as the path is no longer what it was.
func (l *Loss) regrade(grade Grade) {
	const kept = 32
	l.grade, l.worse, l.better = grade, 0, 0
	if l.sent > kept {
		l.sent, l.lost = kept, l.lost*kept/l.sent
	}
	if grade == Clean {
		l.lost = 0
	}
}

// Share is from 0 to 1.
func (l *Loss) Share() float64 {
	const prior = 16 // clean datagrams, so that one of the first few weighs less
	return l.lost / max(l.sent, prior)
}

// Grade is the verdict so far.
func (l *Loss) Grade() Grade { return l.grade }

// Since is when the grade last rose.
func (l *Loss) Since() time.Duration { return l.roseAt }

// InDoubt reports whether more samples may soon bring a worse grade.
func (l *Loss) InDoubt() bool { return l.grade <= Lossy && l.worse > float64(l.grade) }
