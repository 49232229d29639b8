package measure

import (
	"math/rand/v2"
	"testing"
	"time"
)

const ms = time.Millisecond

// path loses a share of 20 datagrams a second, and reports four times a second.
type path struct {
	Loss
	random  *rand.Rand
	now     time.Duration
	changes int
}

func (p *path) run(span time.Duration, share float64) *path {
	for until := p.now + span; p.now < until; p.now += 250 * ms {
		lost, before := 0, p.Grade()
		for range 5 {
			if p.random.Float64() < share {
				lost++
			}
		}
		if p.Add(p.now, 5, lost); p.Grade() != before {
			p.changes++
		}
	}
	return p
}

func TestASteadyLossKeepsItsGrade(t *testing.T) {
	for share, want := range map[float64]Grade{0: Clean, 0.05: Lossy, 0.1: Lossy, 0.2: VeryLossy, 0.6: Failing} {
		changes := 0
		for seed := range uint64(20) {
			p := (&path{random: rand.New(rand.NewPCG(seed, 0))}).run(time.Minute, share)
			if p.Grade() != want {
				t.Errorf("with seed %d, a loss of %v has grade %d", seed, share, p.Grade())
			}
			p.changes = 0
			changes += p.run(10*time.Minute, share).changes
		}
		if changes > 10 {
			t.Errorf("a loss of %v changed its grade %d times in 200 minutes", share, changes)
		}
	}
}

func TestOneBurstChangesNoGrade(t *testing.T) {
	var l Loss
	if l.Add(time.Second, 100, 90); l.Grade() != Clean || l.Share() != 0.9 {
		t.Errorf("the grade is %d, and the share %v", l.Grade(), l.Share())
	}
}

func TestAPathThatRelapsesTakesLongerToClear(t *testing.T) {
	p := &path{random: rand.New(rand.NewPCG(1, 0))}
	var last time.Duration
	for range maxRelapses + 1 {
		for p.Grade() == Clean {
			p.run(time.Second, 0.05)
		}
		start := p.now
		for p.Grade() != Clean {
			p.run(time.Second, 0)
		}
		took := p.now - start
		if took < max(last*3/2, leastStay) || took > time.Minute {
			t.Errorf("it took %v, after %v the time before", took, last)
		}
		last = took
	}
}

func TestATallyCountsNoOvertakenDatagramAndWraps(t *testing.T) {
	const base = 1<<32 - 15
	var (
		tally       Tally
		total, lost int
	)
	for i, report := range [][2]uint32{{0, 0}, {10, 7}, {20, 20}, {15, 20}, {30, 28}, {40, 37}, {50, 48}} {
		b := tally.Add(time.Duration(i)*50*ms, base+report[0], report[1])
		total, lost = total+b.Datagrams, lost+b.Lost
	}
	if total != 40 || lost != 2 {
		t.Errorf("%d of %d are lost, want 2 of the 40 before the last report", lost, total)
	}
}

func TestATallyLearnsHowLateDatagramsComeAndStillFindsLoss(t *testing.T) {
	for late, want := range map[time.Duration]int{20 * ms: 0, 200 * ms: 1, 1500 * ms: 2} {
		var (
			tally          Tally
			now            time.Duration
			sent, received uint32
			mistakes, lost int
		)
		pass := func(length time.Duration) {
			for end := now + length; now < end; now += 10 * ms {
				sent, received = sent+1, received+1
				b := tally.Add(now, sent, received)
				if lost += b.Lost; b.Mistaken {
					mistakes, lost = mistakes+1, 0
					tally.Restart()
				}
			}
		}
		for range 10 {
			pass(5 * time.Second)
			sent += 4
			pass(late)
			received += 4
		}
		pass(5 * time.Second)
		sent += 3
		if pass(5 * time.Second); mistakes != want || lost != 3 {
			t.Errorf("with some %v late: %d mistakes and %d lost, want %d and 3", late, mistakes, lost, want)
		}
	}
}

func TestAStallDoesNotMoveTheUsualRoundTripAndAJumpDoes(t *testing.T) {
	var u Usual
	now := time.Duration(0)
	ping := func(roundTrip time.Duration) {
		now += time.Second + roundTrip
		u.Add(now, roundTrip)
	}
	for _, roundTrip := range []time.Duration{38 * ms, 40 * ms, 42 * ms, 40 * ms, 44 * ms, 36 * ms} {
		ping(roundTrip)
	}
	now += 10 * time.Second
	for held := 10 * time.Second; held > 0; held -= 250 * ms {
		u.Add(now, held)
	}
	if u.Most() != 63*ms || u.Jitter() != 2*ms {
		t.Errorf("after a stall an answer may take %v, and the jitter is %v", u.Most(), u.Jitter())
	}
	ping(1200 * ms)
	if ping(1200 * ms); u.Most() != 1800*ms {
		t.Errorf("after a jump an answer may take %v", u.Most())
	}
}
