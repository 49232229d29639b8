package main

import (
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/status"
)

func TestPeersShowLossCostAndWhyALinkIsAvoided(t *testing.T) {
	for want, peer := range map[string]status.Peer{
		"0%/0% 4.00 ms":                          {State: status.Up, CostMs: 4},
		"20%/0.5% 580.00 ms avoided: lossy":      {State: status.Up, CostMs: 580, LossOut: 0.2, LossIn: 0.005, Avoided: status.AvoidedLossy},
		"0%/0% 4.00 ms suspect":                  {State: status.Up, CostMs: 4, Suspect: true},
		"0%/0% 4.00 ms avoided: suspect":         {State: status.Up, CostMs: 4, Suspect: true, Avoided: status.AvoidedSuspect},
		"0%/0% 4.00 ms suspect, avoided: backup": {State: status.Up, CostMs: 4, Suspect: true, Avoided: status.AvoidedBackup},
		"- -":                                    {State: status.Up, RTTMs: 4}, // from a daemon of the first release
		"- - refused":                            {State: status.Down, Error: "refused"},
	} {
		var out strings.Builder
		table := newTextTable(&out)
		peer.Since = time.Now()
		showPeers(table, []status.Peer{peer})
		if err := table.flush(); err != nil || !strings.HasSuffix(strings.Join(strings.Fields(out.String()), " "), " B "+want) {
			t.Errorf("want a row that ends in %q: %v\n%s", want, err, &out)
		}
	}
}
