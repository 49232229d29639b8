package multicast

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/internal/netem"
)

func TestJoinsLeavesReloadsAndRestartsTakeEffect(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c", "d")
		a, d := line[0], line[3]
		for i := range 3 {
			l.Between(line[i], line[i+1]).Set(netem.Conditions{Delay: 10 * ms})
		}
		carry(a, d)
		sender, listener := open(l, a, port), open(l, d, port)
		start(l, line...)
		after := func(what string, limit time.Duration, listeners ...string) {
			l.Helper()
			l.AtMost("the time until "+what+" counted", awaitListeners(l, a, listeners...), limit)
			before := a.Status().Traffic.Sent.Packets
			sender.send(group, 10, 10*ms)
			if listener.expect(10 * len(listeners)); int(a.Status().Traffic.Sent.Packets-before) != 10*len(listeners) {
				l.Errorf("after %s, the sender sent for others than %q", what, listeners)
			}
		}
		set := func(n *vlab.Node, groups ...netip.Prefix) {
			n.Reload(func(c *config.Config) { c.Multicast.Groups = groups })
		}

		d.Join(group)
		after("a join", 100*ms, "d")
		d.Leave(group)
		after("a leave", 100*ms)
		set(d)
		d.Join(group)
		time.Sleep(s)
		after("a join with no block", 0)
		set(d, listed)
		after("a new block", 100*ms, "d")
		set(d, netip.MustParsePrefix("239.2.0.0/16"))
		after("other groups", 100*ms)
		set(d, listed)
		after("the old groups", 100*ms, "d")
		set(d)
		after("the block's removal", 100*ms)
		set(d, listed)
		set(a)
		after("its removal at the sender", 0)
		set(a, listed)
		after("its return", 100*ms, "d")
		d.Kill()
		after("a kill", s)
		l.Start(d)
		time.Sleep(10 * s)
		after("a join from before the start", 0, "d")
	})
}

func TestAPolicysGroupsAddToANodesOwn(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "relay", "c")
		a, relay, c := line[0], line[1], line[2]
		own := netip.MustParseAddr("238.0.0.1")
		a.Config.Multicast.Groups = []netip.Prefix{netip.PrefixFrom(own, 32)}
		c.Config.Multicast, relay.Config.Interface.Mode = a.Config.Multicast, config.ModeNone
		c.Join(own)
		sender, listener := open(l, a, port), listen(l, c)
		start(l, line...)

		for i, text := range []string{`multicast { groups = "239.0.0.0/8" }`, "# none"} {
			policy, err := l.Authority.SignPolicy([]byte(text), uint64(i+1), uint64(i), time.Now())
			l.Check(err, "sign a policy")
			_, err = relay.Core().LoadPolicy(policy.Raw)
			l.Check(err, "apply it")
			time.Sleep(s)
			sender.send(group, 10, ms)
			sender.send(own, 1, ms)
			if listener.expect([]int{11, 1}[i]); relay.Warning("multicast") != "" {
				l.Error("the relay warns of a block that is not its own")
			}
		}
		carry(relay)
		relay.Reload()
		relay.AwaitWarning(`the multicast block does nothing with interface.mode "none"`)
	})
}

func TestARecordHoldsOnlySoManyGroupsAndKeepsTheFirst(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "b")
		a, b := line[0], line[1]
		carry(line...)
		b.Join(group)
		start(l, line...)
		var lower []netip.Addr
		for i := range directory.MaxGroups + 10 {
			lower = append(lower, netip.AddrFrom4([4]byte{239, 0, 0, byte(i)}))
			b.Join(lower[i])
		}
		b.AwaitWarning("more than 128 multicast groups")
		l.Wait("a knows all that fit", func() bool { return len(a.Status().Multicast) == directory.MaxGroups })
		awaitListeners(l, a, "b")

		for _, joined := range lower[:11] {
			b.Leave(joined)
		}
		l.Wait("the rest have their turn", func() bool {
			return b.Warning("multicast") == "" && a.Status().Multicast[directory.MaxGroups-2].Address == lower[len(lower)-1].String()
		})
	})
}

func TestAProgramThatKeepsJoiningAndLeavingIsPaced(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "b")
		a, b := line[0], line[1]
		carry(line...)
		start(l, line...)
		var seen []int
		for range 100 {
			for _, change := range []func(netip.Addr){b.Join, b.Leave} {
				change(group)
				time.Sleep(50 * ms)
				seen = append(seen, len(a.Status().Multicast))
			}
		}
		if changes := len(slices.Compact(seen)); changes < 4 || changes > 15 {
			l.Errorf("200 changes in 10 s made %d records", changes)
		}
		b.Join(group)
		l.AtMost("the time until the last counted", awaitListeners(l, a, "b"), 1300*ms)
	})
}
