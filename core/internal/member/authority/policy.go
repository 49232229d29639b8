package authority

import (
	"time"

	"github.com/plait-mesh/plait/internal/cadir"
)

// carryPolicy has the new CA of a move sign the policy that is in force. Once the old
// CA is dropped its policy spreads no further, and a newcomer would have no rules.
func (a *issuerActor) carryPolicy(o *opened, now time.Duration) {
	p := a.Policy()
	if p == nil || o.Move.Step < cadir.Switched || p.Issuer != o.Move.From.Issuers()[0] || now < a.carryAt {
		return
	}
	a.carryAt = now + retryFolder
	// Loading waits for any reload, and that may be waiting for this actor to stop.
	a.tasks.Go("carrying the policy over", func() {
		signed, err := o.folder.SignAgain(p, a.Clock())
		if err == nil {
			err = a.LoadPolicy(signed.Raw)
		}
		if err != nil {
			a.Log.Warn(`cannot carry the policy over to the new CA; run "plait policy apply"`, "error", err)
		}
	})
}
