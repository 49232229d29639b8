package device

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestGivingWayCostsLittleWhoeverWaitsForTheCore(t *testing.T) {
	const bursts, work = 1000, 50 * time.Microsecond
	for waiting, test := range map[string]struct{ takes, most time.Duration }{
		"nobody":         {0, 0},
		"a reader":       {150 * time.Microsecond, 150 * time.Microsecond},
		"a busy program": {3 * time.Millisecond, 125 * time.Microsecond},
	} {
		synctest.Test(t, func(t *testing.T) {
			turns := 0
			away := func(length time.Duration) {
				turns++
				time.Sleep(length)
			}
			y, began := yielder{yield: func() { away(test.takes) }, sleep: away}, time.Now()
			for range bursts {
				time.Sleep(work)
				y.giveWay()
			}
			if each := time.Since(began)/bursts - work; turns != bursts || each > test.most {
				t.Errorf("%s got %d turns for %d bursts, of %v on average", waiting, turns, bursts, each)
			}
		})
	}
}
