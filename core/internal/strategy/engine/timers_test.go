package engine

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

func TestTimersFireAsASortedListWould(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	got := newTimers()
	want := map[routing.Timer]timer{}
	for step := range uint64(5000) {
		name, at := routing.Timer(random.IntN(30)), time.Duration(random.IntN(10))
		switch random.IntN(4) {
		case 0:
			got.cancel(name)
			delete(want, name)
		case 1:
			sorted := slices.SortedFunc(maps.Values(want), func(a, b timer) int { return cmp.Or(cmp.Compare(a.due, b.due), cmp.Compare(a.serial, b.serial)) })
			fired, due := got.pop(at)
			if due != (len(sorted) > 0 && sorted[0].due <= at) || due && fired != sorted[0].name {
				t.Fatalf("step %d: at %d, got %d, %t from %v", step, at, fired, due, sorted)
			}
			if due {
				delete(want, fired)
			}
		default:
			got.set(name, at)
			want[name] = timer{name, at, step}
		}
	}
}
