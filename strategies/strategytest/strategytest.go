// Package strategytest is the conformance kit for routing strategies, built in
// or not. It runs a strategy on small random networks, through cuts,
// partitions, joins, restarts, reloads and malformed messages, and checks that
// packets arrive, nothing loops, not by an alternate either, dead routes go, and
// the same events always give the same actions.
//
//	func TestConformance(t *testing.T) { strategytest.Run(t, Definition()) }
package strategytest

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

const defaultRounds = 3

// Options vary a [Check]. The zero value is usable.
type Options struct {
	// Seed is that of the first round, and each further round takes the next.
	// Zero is 1.
	Seed uint64
	// Rounds is how often every scenario is played. Zero is 3.
	Rounds int
	// Progress, unless nil, is called before each scenario.
	Progress func(scenario string, seed uint64)
}

// Failure is one way in which a strategy does not conform.
type Failure struct {
	// Check names the broken rule: "definition", "contract", "settling",
	// "delivery", "loops", "dead routes", "alternates", "determinism" or "inspect".
	// It is "interrupted" if the context ended first.
	Check string
	// Scenario names what was being played, such as "partition".
	Scenario string
	// Seed replays the failure, as [Options.Seed].
	Seed uint64
	// Problem says what was seen. Nodes are given by their ids.
	Problem string
	// Story lists the network and then what was done to it, in order.
	Story []string
	// Advice says where to look.
	Advice string
}

// String gives the whole failure, on several lines.
func (f Failure) String() string {
	lines := []string{fmt.Sprintf("%s (scenario %s, seed %d): %s", f.Check, f.Scenario, f.Seed, f.Problem)}
	return strings.Join(append(append(lines, f.Story...), "advice: "+f.Advice), "\n  ")
}

// Run checks a strategy in a Go test. PLAIT_SEED and PLAIT_ROUNDS in the
// environment set the [Options], to replay a failure or to search for longer.
func Run(t *testing.T, d routing.Definition) {
	t.Helper()
	o := Options{Seed: fromEnvironment(t, "PLAIT_SEED", 64), Rounds: int(fromEnvironment(t, "PLAIT_ROUNDS", 31))}
	for _, f := range Check(t.Context(), d, o) {
		t.Errorf("%s\n  replay: PLAIT_SEED=%d PLAIT_ROUNDS=1 go test -run '^%s$'", f, f.Seed, t.Name())
	}
}

func fromEnvironment(t *testing.T, name string, bits int) uint64 {
	t.Helper()
	text := os.Getenv(name)
	if text == "" {
		return 0
	}
	n, err := strconv.ParseUint(text, 10, bits)
	if err != nil {
		t.Fatalf("%s must be a whole number, not %q", name, text)
	}
	return n
}

// Check returns the first failure of each kind, or none if the strategy
// conforms. It stops after the first round that has a failure.
func Check(ctx context.Context, d routing.Definition, o Options) []Failure {
	if o.Rounds <= 0 {
		o.Rounds = defaultRounds
	}
	var failures []Failure
	for round := 0; round < o.Rounds && len(failures) == 0; round++ {
		seed := max(o.Seed, 1) + uint64(round)
		for i, s := range scenarios {
			if o.Progress != nil {
				o.Progress(s.name, seed)
			}
			t := &trial{ctx: ctx, definition: d, seed: seed, stream: uint64(i)}
			s.play(t)
			t.close()
			f := t.failure
			if f == nil || slices.ContainsFunc(failures, func(g Failure) bool { return g.Check == f.Check }) {
				continue
			}
			f.Scenario, f.Seed, f.Advice = s.name, seed, strings.TrimSpace(advice[f.Check]+" "+s.hint(f.Check))
			failures = append(failures, *f)
			if f.Check == checkDefinition || f.Check == checkSettling || f.Check == interrupted {
				return failures // every other scenario would end the same way, and slowly
			}
		}
	}
	return failures
}

const (
	checkDefinition  = "definition"
	checkContract    = "contract"
	checkSettling    = "settling"
	checkDelivery    = "delivery"
	checkLoops       = "loops"
	checkDeadRoutes  = "dead routes"
	checkAlternates  = "alternates"
	checkDeterminism = "determinism"
	checkInspect     = "inspect"
	interrupted      = "interrupted"
)

var advice = map[string]string{
	checkDefinition: "Mend the strategy's Definition; a node would refuse to load it.",
	checkContract:   "A node restarts a strategy that panics or asks for an invalid action.",
	checkSettling: "Once links stop changing, tables must too. Pass on only what is news, give timers a real delay, " +
		"and break ties the same way every time.",
	checkDelivery: "Every node needs a route to every node that links lead to, at once or on Demand. " +
		"A strategy that needs over a minute should declare a Warmup.",
	checkLoops: "Each hop must bring a packet strictly nearer, by a measure on which all nodes agree. The two ends of a link " +
		"measure different costs, and a neighbour's offer may be your own route coming back.",
	checkDeadRoutes: "The host never removes an entry. On LinkDown, drop or replace the routes and labels that name that " +
		"neighbour, and tell the others, so that they drop theirs.",
	checkAlternates: "Name a neighbour only if its own route avoids this node: by link state, if its distance is less than that " +
		"of the way through here. Set the route again whenever that changes, even if the first choice stays.",
	checkDeterminism: "Sort before you range over a map or a set. Take time from Handle and randomness from Start.Seed, " +
		"and share no variable between instances.",
	checkInspect: "Answer Inspect with a Report alone. Do not draw random numbers, expire entries or sort state in place there.",
	interrupted:  "Run the check again, and let it finish.",
}
