package cadir

import (
	"fmt"
	"testing"
	"time"
)

func TestAKillWhileAPolicyIsSignedGivesNoNumberTwice(t *testing.T) {
	start(t)
	_, err := At("ca", nil).SignPolicy([]byte("first"), 0, time.Now())
	check(t, err)
	states := kills(t, func() error {
		_, err := At("ca", nil).SignPolicy([]byte("second"), 1, time.Now())
		return err
	})
	// The last is a kill after the write, before any node has heard.
	for i, files := range append(states, snapshot(t)) {
		restore(t, files)
		p, err := At("ca", nil).SignPolicy([]byte("third"), 1, time.Now())
		check(t, err)
		previous, err := PreviousPolicy("ca", p.Text, p.Replaces)
		check(t, err)
		if p.Number != uint64(2+i/len(states)) || string(previous.Text) != "first" {
			t.Errorf("after kill %d: policy %d, which goes back to %q", i, p.Number, previous.Text)
		}
	}
}

func TestTheCAKeepsItsLatestPoliciesAndNumbersPastTheNetworks(t *testing.T) {
	start(t)
	ca := At("ca", nil)
	for inForce := uint64(40); inForce < 42+keptPolicies; inForce++ {
		p, err := ca.SignPolicy(fmt.Append(nil, inForce/10), inForce, time.Now())
		if check(t, err); p.Number != inForce+1 {
			t.Fatalf("policy %d follows %d", p.Number, inForce)
		}
	}
	if numbers, _ := policyNumbers("ca"); len(numbers) != keptPolicies || numbers[0] != 43 {
		t.Errorf("it keeps %v", numbers)
	}
	if p, err := PreviousPolicy("ca", []byte("13"), 135); err != nil || p.Number != 130 {
		t.Errorf("the last other text is in %+v, %v", p, err)
	}
	_, err := PreviousPolicy("ca", []byte("4"), 45)
	wantError(t, err, "does not have policy 42")
}
