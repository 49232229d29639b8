package tcup

import (
	"fmt"
	"strconv"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

func (n *node) report() routing.Report {
	addresses := routing.Table{Title: "address cache", Columns: []string{"address", "distance", "linked to", "age"}}
	for _, e := range n.cache.entries {
		if age := n.now - e.heard; age < addressLife {
			addresses.Rows = append(addresses.Rows, []string{
				e.address, fmt.Sprint(e.distance), routing.Mention(e.from), age.Round(time.Second).String(),
			})
		}
	}
	return routing.Report{
		Facts: []routing.Fact{
			{Name: "dialling", Value: strconv.Itoa(len(n.dialer.dials))},
			{Name: "half-open calls", Value: strconv.Itoa(n.halfOpen.Len(n.now))},
			{Name: "unreachable", Value: n.dialer.misses.Describe(n.now)},
			{Name: "call ups sent", Value: fmt.Sprintf("%d flooded, %d steered", n.dialer.floods, n.dialer.steers)},
			{Name: "duplicate keys", Value: strconv.Itoa(n.seen.Len(n.now))},
			{Name: "malformed messages", Value: fmt.Sprint(n.malformed)},
		},
		Tables: []routing.Table{
			n.calls.Ends("calls", "channel"),
			n.calls.Relays("relayed channels", "channel"),
			addresses,
		},
	}
}
