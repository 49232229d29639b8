package shortcut

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
)

const tick = 50 * time.Millisecond

// end is a negotiation on a host whose every draw differs.
type end struct {
	Negotiation
	draws byte
	busy  bool
	now   time.Duration
}

func (e *end) Busy() bool { return e.busy }

func (e *end) NewOffer(secret []byte) *wirepb.Offer {
	e.draws++
	if secret == nil {
		secret = bytes.Repeat([]byte{e.draws}, SecretSize)
	}
	return &wirepb.Offer{Secret: secret, Nonce: []byte{e.draws}}
}

// talk lets traffic flow for a while, and returns the offers with their times.
func (e *end) talk(span time.Duration) (offers []*wirepb.Offer, times []time.Duration) {
	for until := e.now + span; e.now < until; {
		e.now += tick
		if message := e.Traffic(e.now, e.now, e); message != nil {
			offers, times = append(offers, message.GetOffer()), append(times, e.now)
		}
	}
	return offers, times
}

func TestOnlyTrafficThatLastsIsWorthAnOffer(t *testing.T) {
	e := &end{}
	for range 10 {
		if offers, _ := e.talk(sustained * tick); len(offers) > 0 {
			t.Fatal("a short burst brought an offer")
		}
		e.Idle()
	}
	e.busy = true
	if offers, _ := e.talk(time.Minute); len(offers) > 0 {
		t.Fatal("a busy node made an offer")
	}
	e.busy = false
	if offers, _ := e.talk(offerEvery); len(offers) != 1 || !e.Offering(e.now) {
		t.Errorf("there were %d offers", len(offers))
	}
}

func TestUnansweredAttemptsGrowFurtherApart(t *testing.T) {
	_, times := new(end).talk(10 * time.Minute)
	var pauses []int
	for i := offerTries; i < len(times); i += offerTries {
		pauses = append(pauses, int((times[i]-times[i-1])/time.Second))
	}
	if want := []int{2, 4, 8, 16, 32, 64, 120, 120, 120}; !slices.Equal(pauses, want) {
		t.Errorf("the pauses are %v s, want %v", pauses, want)
	}
}

func TestCrossedOffersEndInOneAgreement(t *testing.T) {
	low, high := &end{}, &end{draws: 100}
	fromLow, _ := low.talk(offerEvery)
	fromHigh, _ := high.talk(offerEvery)
	again, none := low.Offered(low.now, fromHigh[0], true, low)
	answer, theirs := high.Offered(high.now, fromLow[0], false, high)
	repeat, second := high.Offered(high.now, again.GetOffer(), false, high)
	ours := low.Answered(low.now, answer.GetAnswer())
	if none != nil || second != nil || repeat.GetAnswer() != answer.GetAnswer() || low.Answered(low.now, repeat.GetAnswer()) != nil {
		t.Error("a repeat or the losing offer brought an agreement")
	}
	if ours == nil || theirs == nil || ours.First == theirs.First || !bytes.Equal(ours.Secret(), theirs.Secret()) {
		t.Errorf("the ends have agreed on %v and %v", ours, theirs)
	}
}

func TestAReplayedOfferGetsNewKeysAndNewOnesArePaced(t *testing.T) {
	e, other := &end{}, &end{draws: 100}
	offer := other.NewOffer(nil)
	_, first := e.Offered(0, offer, false, e)
	if reply, _ := e.Offered(offerEvery-1, other.NewOffer(nil), false, e); reply != nil {
		t.Error("a second offer was answered at once")
	}
	e.Failed(time.Second)
	if _, second := e.Offered(time.Second, offer, false, e); bytes.Equal(first.Secret(), second.Secret()) {
		t.Error("two lanes have one secret")
	}
	if reply, _ := e.Offered(time.Hour, &wirepb.Offer{Secret: []byte("short")}, false, e); reply != nil {
		t.Error("a short secret was taken")
	}
}

func TestAShortcutWinsATieAndIsLeftAtTwiceTheMargin(t *testing.T) {
	const routed = 10 * time.Millisecond
	var c Comparison
	if c.Matches(time.Microsecond, 0, false) {
		t.Error("it matches a route that has not been measured")
	}
	c.Answered(0, routed)
	for _, want := range []struct {
		slower      time.Duration
		loss        float64
		taken, kept bool
	}{
		{delayTie, lossTie, true, true},
		{delayTie + 1, 0, false, true},
		{0, 1.5 * lossTie, false, true},
		{2*delayTie + 1, 0, false, false},
		{-routed / 2, 2.5 * lossTie, false, false},
	} {
		if taken, kept := c.Matches(routed+want.slower, want.loss, false), c.Matches(routed+want.slower, want.loss, true); taken != want.taken || kept != want.kept {
			t.Errorf("taken is %v and kept is %v, want %+v", taken, kept, want)
		}
	}
}

func FuzzCandidates(f *testing.F) {
	f.Add("192.0.2.1:1,[::ffff:192.0.2.2]:2,127.0.0.1:3,224.0.0.1:4,[fe80::1%eth0]:5,0.0.0.0:6,junk")
	f.Fuzz(func(t *testing.T, list string) {
		found := Candidates(strings.Split(list, ","), false)
		if len(found) > MaxCandidates || slices.ContainsFunc(found, func(a netip.AddrPort) bool { return !a.Addr().IsGlobalUnicast() || a.Addr().Is4In6() }) {
			t.Fatalf("got %v", found)
		}
	})
}
