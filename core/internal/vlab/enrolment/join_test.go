package enrolment

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/transport/identity"
)

func TestAMachineJoinsThroughAMemberWithTheAuthorityBehindNAT(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		n := newNetwork(l)
		far := n.spoke(n.issue(identity.Request{Name: "far"}))
		l.Start(n.hub, n.seat, far) // no traffic has found a route yet
		token := n.invite(identity.Request{Name: "laptop", Groups: []string{"admin"}, Renewal: identity.AutoRenew}, 1)
		token.Peers = []enrol.Peer{n.at(far)}
		start := l.Now()
		cert, err := n.machine("laptop").join(l.Context(), token)
		l.Check(err, "join")
		l.AtMost("joining a network that has just started", l.Now()-start, 6*time.Second)
		if cert.Name != "laptop" || !slices.Equal(cert.Groups, []string{"admin"}) || cert.Renewal != identity.AutoRenew {
			l.Errorf("it got %+v", cert)
		}
		laptop := n.spoke(n.nodeIn("laptop"))
		l.Start(laptop)
		laptop.Reach(n.seat.IPv4)
	})
}

func TestAJoinWithALargeCertificateCrossesAPoorLink(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l).start()
		var groups []string
		for i := range 100 {
			groups = append(groups, fmt.Sprintf("%s-%d", strings.Repeat("g", 55), i))
		}
		m, token := n.machine("laptop"), n.invite(identity.Request{Name: "laptop", Groups: groups}, 1)
		n.internet.Set(netem.Conditions{Delay: 150 * time.Millisecond, Loss: 0.15})
		cert, err := m.join(l.Context(), token)
		l.Check(err, "join")
		if len(cert.Raw) < 6000 {
			l.Errorf("the certificate has %d bytes", len(cert.Raw))
		}
	})
}

func TestEachFailureOfAJoinHasItsOwnErrorAndLeavesNothing(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l)
		impostor := l.Node("impostor") // of the lab's own CA
		n.internet.Join(impostor)
		l.Start(impostor)
		n.start()
		m := n.machine("late")

		used := n.invite(identity.Request{Name: "first"}, 1)
		_, err := n.machine("first").join(l.Context(), used)
		l.Check(err, "join")
		n.refused(m, used, "already used")

		cancelled := n.invite(identity.Request{Name: "cancelled"}, 1)
		_, err = n.ca.Cancel("cancelled")
		l.Check(err, "cancel")
		n.refused(m, cancelled, "was cancelled")

		token := n.invite(identity.Request{Name: "late"}, 1)
		token.Peers = []enrol.Peer{n.at(impostor)}
		n.refused(m, token, "not a member of the network that invited you")
		token.Peers = []enrol.Peer{{Name: "seat", Address: n.at(n.hub).Address}}
		n.refused(m, token, "the member there is hub")

		token.Peers = []enrol.Peer{n.at(n.hub)}
		n.seat.PowerOff() // the hub still takes it to be there
		n.refused(m, token, "the authority is offline")
		time.Sleep(2 * time.Minute)
		n.refused(m, token, "the authority is offline")

		l.Start(n.seat)
		time.Sleep(10 * time.Minute)
		n.refused(m, token, "has expired")
		token.Expires = time.Now().Add(time.Hour) // as if its holder's clock were behind
		n.refused(m, token, "has expired")
		if got := n.nodesOnRecord(); got != 3 {
			l.Errorf("the CA has %d nodes", got)
		}
	})
}

func TestMachinesThatRaceGetOneNodeForEachUse(t *testing.T) {
	for _, c := range []struct{ uses, machines int }{{1, 2}, {20, 24}} {
		vlab.Run(t, func(l *vlab.Lab) {
			n := newNetwork(l).start()
			token := n.invite(identity.Request{Name: "sensor"}, c.uses)
			names, errs := make([]string, c.machines), make([]error, c.machines)
			var joins sync.WaitGroup
			for i := range c.machines {
				m := n.machine(fmt.Sprint("m", i))
				joins.Go(func() {
					cert, err := m.join(l.Context(), token)
					if errs[i] = err; err == nil {
						names[i] = cert.Name
					}
				})
			}
			joins.Wait()
			distinct := slices.Compact(slices.Sorted(slices.Values(names)))[1:]
			refused := len(slices.DeleteFunc(slices.Clone(errs), func(err error) bool { return enrol.CauseOf(err) != enrol.Used }))
			if len(distinct) != c.uses || refused != c.machines-c.uses || n.nodesOnRecord() != 2+c.uses {
				l.Errorf("%d uses gave %q, and %v", c.uses, names, errors.Join(errs...))
			}
		})
	}
}

func TestAJoinThatIsCutOffAtAnyMomentCanBeRunAgain(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l).start()
		n.internet.Set(netem.Conditions{Delay: 10 * time.Millisecond})
		admittedUnawares := 0
		for cut := 5 * time.Millisecond; ; cut += 10 * time.Millisecond {
			name, before := fmt.Sprint("n", cut.Milliseconds()), n.nodesOnRecord()
			m, token := n.machine(name), n.invite(identity.Request{Name: name}, 1)
			ctx, cancel := context.WithTimeout(l.Context(), cut)
			_, err := m.join(ctx, token)
			if cancel(); err == nil {
				break
			}
			time.Sleep(time.Second)
			admittedUnawares += n.nodesOnRecord() - before
			_, err = m.join(l.Context(), token)
			l.Check(err, "join again")
			if got := n.nodesOnRecord() - before; got != 1 {
				l.Fatalf("after a cut at %v there are %d more nodes", cut, got)
			}
		}
		if admittedUnawares == 0 {
			l.Errorf("no cut came between the request and its answer")
		}
	})
}

func (m *machine) ask(l *vlab.Lab, peer enrol.Peer, request *enrolpb.Request) error {
	visit, err := enrol.Open(l.Context(), m.dial, peer.Address)
	if err != nil {
		return err
	}
	defer visit.Close()
	_, err = visit.Ask(request)
	return err
}

func joinRequest(token *enrol.Token) *enrolpb.Request {
	_, key, _ := ed25519.GenerateKey(nil)
	return &enrolpb.Request{Body: &enrolpb.Request_Join{Join: token.Request(key)}}
}

func TestStrangersAttemptsStopAtTheMemberAndKeepNobodyOut(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l).start()
		hub, stranger := n.at(n.hub), n.machine("stranger")
		foreign, err := enrol.NewToken(l.Authority.Key(), l.Authority.Trust(), []enrol.Peer{hub}, time.Now().Add(time.Hour))
		l.Check(err, "make a token of another CA")
		spent := n.invite(identity.Request{Name: "spent"}, 1)
		_, err = n.machine("spent").join(l.Context(), spent)
		l.Check(err, "join")
		ping := gentle(n.seat, n.hub)

		for range 200 {
			conn, err := stranger.dial(l.Context(), hub.Address)
			l.Check(err, "open a connection that stalls")
			defer conn.Close()
		}
		for _, request := range []*enrolpb.Request{
			{}, joinRequest(foreign), {Body: &enrolpb.Request_Hello{Hello: true}},
			{Body: &enrolpb.Request_Fetch{Fetch: n.hub.Credentials.Certificate.Raw}},
			{Body: &enrolpb.Request_Update{Update: &enrolpb.Update{Certificate: l.Node("foreign").Credentials.Certificate.Raw}}},
		} {
			if err := stranger.ask(l, hub, request); enrol.CauseOf(err) == 0 || enrol.CauseOf(err) == enrol.Unanswered {
				l.Errorf("%v gave %v", request, err)
			}
		}
		if seen := n.seat.Logged("newcomer refused"); seen > 0 {
			l.Errorf("%d of those reached the authority", seen)
		}

		start, causes := l.Now(), map[enrol.Cause]int{}
		for range 100 {
			err := stranger.ask(l, hub, joinRequest(spent))
			causes[enrol.CauseOf(err)]++
		}
		if limit := 10 + int(10*(l.Now()-start).Seconds()); causes[enrol.Used] > limit || causes[enrol.Used]+causes[enrol.Busy] != 100 || causes[enrol.Busy] == 0 {
			l.Errorf("a used token gave %v, with a limit of %d", causes, limit)
		}
		start = l.Now()
		_, err = n.machine("laptop").join(l.Context(), n.invite(identity.Request{Name: "laptop"}, 1))
		l.Check(err, "join beside the stranger")
		l.AtMost("that join", l.Now()-start, 200*time.Millisecond)
		ping.ExpectNoLoss()
	})
}

func TestAStolenTokenAdmitsOneNodeThatShowsAndCanBeRevoked(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n := newNetwork(l).start()
		token := n.invite(identity.Request{Name: "laptop", Groups: []string{"staff"}}, 1)
		cert, err := n.machine("thief").join(l.Context(), token)
		l.Check(err, "join first")
		if cert.Name != "laptop" || !slices.Equal(cert.Groups, []string{"staff"}) {
			l.Errorf("the thief got %+v", cert)
		}
		n.refused(n.machine("owner"), token, "already used")
		if all, _ := n.ca.Invitations(); len(all) != 1 || len(all[0].Claims) != 1 || all[0].Claims[0].Name != "laptop" {
			l.Errorf("the CA lists %+v", all)
		}
		thief := n.spoke(n.nodeIn("thief"))
		l.Start(thief)
		thief.Reach(n.hub.IPv4)
		_, err = n.ca.Revoke([]string{"laptop"}, time.Now())
		l.Check(err, "revoke")
		l.AtMost("cutting it off, with no list loaded by hand", l.Wait("the thief is alone", func() bool { return thief.Status().Members == 1 }), 2*time.Second)
	})
}
