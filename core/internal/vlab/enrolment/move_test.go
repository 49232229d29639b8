package enrolment

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/transport/identity"
)

func (n *network) advance(step cadir.Step) {
	n.Helper()
	n.Check(n.ca.Advance(step, ""), "take a step of the move")
}

func TestANetworkMovesToANewCAWithNoLoss(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		n := newNetwork(l)
		laptop, away := n.spoke(n.issue(identity.Request{Name: "laptop"})), n.spoke(n.issue(identity.Request{Name: "away", Valid: time.Hour}))
		laptop.Config.Shortcuts = false
		ping := gentle(laptop, n.start(laptop, away).seat)
		for _, step := range []cadir.Step{cadir.Started, cadir.Switched, cadir.Finished} {
			away.Stop()
			n.advance(step)
			time.Sleep(3 * time.Second)
			if got := n.laggards(); len(got) != 1 || got[0].Name != "away" {
				l.Errorf("step %d waits for %v", step, got)
			}
			l.Start(away)
			l.AtMost("the last node", n.awaitAll(), 8*time.Second)
		}
		time.Sleep(5 * time.Second)
		l.Log(ping.ExpectNoLoss())
		state, err := n.ca.State()
		l.Check(err, "read the CA")
		for _, node := range []*vlab.Node{n.hub, n.seat, laptop, away} {
			if got := n.stored(node); !got.Trust.Equal(state.Move.To) || !got.Certificate.PublicKey.Equal(node.Credentials.Certificate.PublicKey) {
				l.Errorf("%s ends with the CAs %v", node.Name, got.Trust.Issuers())
			}
		}
		if got, want := n.stored(away).Certificate.NotAfter, away.Credentials.Certificate.NotAfter; !got.Equal(want) {
			l.Errorf("the guest's term now ends at %v, not %v", got, want)
		}
	})
}

func TestInTheMiddleOfAMoveNodesJoinAndRevocationsBindBothCAs(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l)
		stolen := n.spoke(n.issue(identity.Request{Name: "stolen"}))
		n.start(stolen).advance(cadir.Started)
		token := n.invite(identity.Request{Name: "laptop"}, 1)
		n.awaitAll()
		stolen.Stop()
		n.advance(cadir.Switched)
		_, err := n.ca.Revoke([]string{"stolen"}, time.Now())
		l.Check(err, "revoke")
		n.awaitAll()
		l.Start(stolen) // with its certificate from the old CA
		l.Wait("it is refused", func() bool { return strings.Contains(stolen.Peer(n.hub).Error, "revoked") })

		_, err = n.machine("laptop").join(l.Context(), token)
		l.Check(err, "join")
		laptop := n.spoke(n.nodeIn("laptop"))
		l.Start(laptop)
		n.advance(cadir.Finished)
		n.awaitAll()
		laptop.Reach(n.seat.IPv4)
	})
}

func TestAStolenAuthorityAdmitsAnyoneUntilTheNetworkHasMoved(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l).start()
		l.Check(os.CopyFS(n.path("loot"), os.DirFS(n.path("ca"))), "copy the folder")
		loot := cadir.At(n.path("loot"), nil)
		_, err := loot.Issue(n.path("thief"), identity.Request{Name: "thief"}, cadir.Config{})
		l.Check(err, "issue from the copy")
		thief := n.spoke(n.nodeIn("thief"))
		l.Start(thief)
		thief.Reach(n.hub.IPv4)

		for _, step := range []cadir.Step{cadir.Started, cadir.Switched, cadir.Finished} {
			n.advance(step)
			n.awaitAll()
		}
		l.Wait("the thief is alone", func() bool { return thief.Status().Members == 1 })
		key, old, err := loot.Key()
		l.Check(err, "open the old key")
		again := &enrolpb.Update{Add: &enrolpb.TrustChange{Ca: old.PEM(), Signature: enrol.SignAdd(key, old)}}
		err = n.machine("stranger").ask(l, n.at(n.hub), &enrolpb.Request{Body: &enrolpb.Request_Update{Update: again}})
		if err == nil || len(n.stored(n.hub).Trust.Issuers()) != 1 {
			l.Errorf("the old key has made the hub trust it again: %v", err)
		}
	})
}

func TestAMoveCarriesThePolicyOverButNotAThiefs(t *testing.T) {
	const text = "firewall {}\n"
	for signer, carried := range map[string]bool{"ca": true, "loot": false} {
		vlab.Run(t, func(l *vlab.Lab) {
			n := newNetwork(l)
			l.Check(os.CopyFS(n.path("loot"), os.DirFS(n.path("ca"))), "copy the folder")
			signed, err := cadir.At(n.path(signer), nil).SignPolicy([]byte(text), 0, time.Now())
			l.Check(err, "sign a policy")
			l.Start(n.hub, n.seat)
			_, err = n.hub.Core().LoadPolicy(signed.Raw)
			l.Check(err, "load it")
			for _, step := range []cadir.Step{cadir.Started, cadir.Switched, cadir.Finished} {
				n.advance(step)
				n.awaitAll()
			}
			newcomer := n.spoke(n.issue(identity.Request{Name: "newcomer"}))
			l.Start(newcomer)
			time.Sleep(5 * time.Second)
			if got := newcomer.Core().Policy(); (got.Text == text) != carried {
				l.Errorf("with a policy from %s, a newcomer has %+v", signer, got)
			}
		})
	}
}
