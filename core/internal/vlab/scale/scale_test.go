//go:build unix

package scale

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/strategies"
)

func TestMain(m *testing.M) { vlab.Main(m, strategies.BuiltIn()) }

// TestGrowth compares two small meshes. With PLAIT_SCALE=full it goes up to 1,000 nodes, and
// prints the rows of the tables in docs/scale.md.
func TestGrowth(t *testing.T) {
	sizes, p := []int{10, 40}, plan{rest: 40 * time.Second, flaps: 1}
	names := []string{"gossip", "peis"} // a map, and vectors
	if os.Getenv("PLAIT_SCALE") == "full" {
		sizes, p, names = []int{10, 100, 1000}, plan{rest: 5 * time.Minute, flaps: 3}, vlab.Strategies()
	}
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			var all []costs
			for _, size := range sizes {
				t.Run(fmt.Sprint(size), func(t *testing.T) {
					vlab.Run(t, func(l *vlab.Lab) {
						l.Strategy = name
						all = append(all, measure(l, size, p))
					})
				})
			}
			for i := 1; i < len(all); i++ {
				checkGrowth(t, all[i-1], all[i])
			}
		})
	}
}

func (c costs) String() string {
	ms := func(d time.Duration) float64 { return d.Seconds() * 1000 }
	return fmt.Sprintf("| %d | %.2f MB | %.0f B/s | %.3f ms/s | %.1f kB | %.1f ms | %.1f s | %.0f kB | %.0f ms |", c.size, c.memory/1e6,
		c.idle.sent, ms(c.idle.cpu), c.flap.sent/1e3, ms(c.flap.cpu), c.converged.Seconds(), c.start.sent/1e3, ms(c.start.cpu))
}

// checkGrowth holds each cost to that of the smaller mesh, with a share for chance and an
// allowance for each further member.
func checkGrowth(t *testing.T, small, large costs) {
	t.Helper()
	for _, cost := range []struct {
		name              string
		of                func(costs) float64
		chance, perMember float64
	}{
		{"memory", func(c costs) float64 { return c.memory }, 0.1, 5000},
		{"bytes sent at the start", func(c costs) float64 { return c.start.sent }, 0.1, 6000},
		{"bytes sent in an idle second", func(c costs) float64 { return c.idle.sent }, 0.06, 0},
		{"bytes allocated in an idle second", func(c costs) float64 { return c.idle.allocated }, 0.1, 0},
		{"bytes sent for a flap", func(c costs) float64 { return c.flap.sent }, 0.5, 0},
		{"bytes allocated for a flap", func(c costs) float64 { return c.flap.allocated }, 0.05, 800},
	} {
		was, is := cost.of(small), cost.of(large)
		t.Logf("%s: %.0f with %d nodes, and %.0f with %d", cost.name, was, small.size, is, large.size)
		if limit := was*(1+cost.chance) + cost.perMember*float64(large.size-small.size); was <= 0 || is > limit {
			t.Errorf("want some, and then at most %.0f", limit)
		}
	}
}
