package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestQueueYieldsByTimeThenArrival(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 1))
	var q queue
	var model []task
	var now time.Duration
	for range 5000 {
		if dice.IntN(5) < 3 || len(model) == 0 {
			next := task{at: now + 5}
			if dice.IntN(2) == 0 {
				next.at = now + time.Duration(dice.IntN(6))
			}
			if dice.IntN(4) > 0 {
				next.end = &end{}
			}
			q.push(next)
			next.seq = q.seq
			i, _ := slices.BinarySearchFunc(model, next.at+1, func(t task, at time.Duration) int { return cmp.Compare(t.at, at) })
			model = slices.Insert(model, i, next)
			continue
		}
		now = q.due()
		if got, want := q.pop(), model[0]; got.seq != want.seq || now != want.at {
			t.Fatalf("got task %d at %d, want task %d at %d", got.seq, now, want.seq, want.at)
		}
		model = model[1:]
	}
}
