package core

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/status"
)

func TestAPolicyNamesAPluginAndItsRulesDoNotWaitForThat(t *testing.T) {
	t.Parallel()
	var broken atomic.Bool
	slow := make(chan struct{})
	w := workshop{starting: func(context.Context) error {
		if <-slow; broken.Load() {
			return errors.New("it is broken")
		}
		return nil
	}}
	m := newMesh(t)
	a := m.member("a")
	w.supplies("gossip")(a)
	a.start()
	apply := func(number uint64, text string) status.PolicyMember {
		signed, err := m.authority.SignPolicy([]byte(text), number, number-1, time.Now())
		check(t, err)
		got, err := a.LoadPolicy(signed.Raw)
		check(t, err)
		return got.Members[0]
	}
	expect := func(got status.PolicyMember, state status.PolicyState, failure, strategy string) {
		t.Helper()
		if running := a.Status().Strategies[0].Name; got.State != state || !strings.Contains(got.Failure, failure) || running != strategy {
			t.Errorf("%+v runs %s; want %s, %q and %s", got, running, state, failure, strategy)
		}
	}

	broken.Store(true)
	go func() {
		defer close(slow)
		if !eventually(patience, func() bool { return a.plane.Firewall.Load() != nil }) {
			t.Error("the firewall waits for the plugin")
		}
	}()
	expect(apply(1, "firewall {}\nstrategy \"mine\" {}"), status.PolicyFailed, "it is broken", "gossip")
	broken.Store(false)
	expect(apply(2, `strategy "mine" { later = 1 }`), status.PolicyFailed, "later", "gossip")
	if open := w.open.Load(); open != 0 {
		t.Errorf("%d plugins and processes are left open", open)
	}

	broken.Store(true)
	apply(3, `strategy "mine" {}`)
	broken.Store(false)
	a.reload(func(*config.Config) {})
	await(t, "the reload to mend it", func() bool { return a.Policy().Members[0].State == status.PolicyInForce })

	// A policy takes up no new program, and a reload no broken one.
	broken.Store(true)
	w.version.Add(1)
	expect(apply(4, `strategy "mine" { metric = "hops" }`), status.PolicyInForce, "", "mine")
	_, err := a.tryReload(func(*config.Config) {})
	wantError(t, err, "it is broken")
}
