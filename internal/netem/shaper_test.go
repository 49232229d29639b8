package netem

import (
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

func shaper(c Conditions) *Shaper {
	s := NewShaper(1)
	s.Set(0, c)
	return s
}

// delays sends count packets, one each period, and returns the delays of those that arrive.
func delays(s *Shaper, count int, period time.Duration, size int) (all []time.Duration) {
	for i := range count {
		now := time.Duration(i) * period
		if arrival, arrives := s.Send(now, size, UDP); arrives {
			all = append(all, arrival-now)
		}
	}
	return all
}

func TestFiltersLoseOnlyWhatTheyName(t *testing.T) {
	for _, test := range []struct {
		conditions Conditions
		want       [4]bool
	}{
		{Conditions{}, [4]bool{true, true, true, true}},
		{Conditions{Cut: true}, [4]bool{}},
		{Conditions{BlockUDP: true}, [4]bool{false, true, true, true}},
		{Conditions{BlockTCP: true}, [4]bool{true, false, true, true}},
		{Conditions{MTU: 1280}, [4]bool{true, true, true, false}},
	} {
		s := shaper(test.conditions)
		var got [4]bool
		_, got[0] = s.Send(0, 100, UDP)
		_, got[1] = s.Send(0, 100, TCP)
		_, got[2] = s.Send(0, 1280, ICMP)
		_, got[3] = s.Send(0, 1281, ICMP)
		if got != test.want {
			t.Errorf("%v: arrivals are %v, want %v", test.conditions, got, test.want)
		}
	}
}

func TestJitterFillsItsRangeAndKeepsOrder(t *testing.T) {
	c := Conditions{Delay: 50 * ms, Jitter: 20 * ms}
	all := delays(shaper(c), 1000, time.Second, 100)
	if low, high := slices.Min(all), slices.Max(all); low < 30*ms || low > 31*ms || high < 69*ms || high > 70*ms {
		t.Errorf("delays run from %v to %v", low, high)
	}
	arrivals := delays(shaper(c), 1000, 0, 100)
	if !slices.IsSorted(arrivals) {
		t.Error("a burst was reordered")
	}
}

func TestAShorterDelayKeepsOrder(t *testing.T) {
	s := shaper(Conditions{Delay: time.Second})
	s.Send(0, 100, UDP)
	s.Set(ms, Conditions{})
	if arrival, _ := s.Send(ms, 100, UDP); arrival != time.Second {
		t.Errorf("the second packet arrives at %v", arrival)
	}
}

func TestLossFollowsItsShareAndItsSeed(t *testing.T) {
	c := Conditions{Loss: 0.2, Delay: ms, Jitter: ms}
	all := delays(shaper(c), 10_000, time.Second, 100)
	if len(all) < 7850 || len(all) > 8150 {
		t.Errorf("%d of 10,000 arrived", len(all))
	}
	if !slices.Equal(all, delays(shaper(c), 10_000, time.Second, 100)) {
		t.Error("one seed gave two outcomes")
	}
}

func TestABottleneckFillsItsQueueAndThenDrops(t *testing.T) {
	// Each packet takes 10 ms, and they come twice as fast for 10 s.
	all := delays(shaper(Conditions{Rate: Mbps, Queue: time.Second}), 2000, 5*ms, 1250-EthernetHeader)
	if len(all) != 1099 || all[0] != 10*ms || slices.Max(all) != 1000*ms {
		t.Errorf("%d arrived, the first after %v and the slowest after %v", len(all), all[0], slices.Max(all))
	}
}

func TestStallsHoldPacketsAndDropNone(t *testing.T) {
	periodic := shaper(Conditions{Delay: 10 * ms, Stall: time.Second, Every: 2 * time.Second})
	want := []time.Duration{1010 * ms, 510 * ms, 10 * ms, 10 * ms, 1010 * ms, 510 * ms, 10 * ms}
	if got := delays(periodic, 7, 500*ms, 100); !slices.Equal(got, want) {
		t.Errorf("periodic: delays are %v, want %v", got, want)
	}
	single := shaper(Conditions{})
	single.Stall(0, time.Second)
	want = []time.Duration{time.Second, 500 * ms, 0, 0, 0}
	if got := delays(single, 5, 500*ms, 100); !slices.Equal(got, want) {
		t.Errorf("single: delays are %v, want %v", got, want)
	}
}

func TestStallsKeepTheirRhythmThroughOtherChanges(t *testing.T) {
	c := Conditions{Stall: time.Second, Every: 10 * time.Second}
	s := NewShaper(1)
	s.Set(3*time.Second, c)
	c.MTU = 1280
	s.Set(5*time.Second, c)
	if arrival, _ := s.Send(13*time.Second, 100, UDP); arrival != 14*time.Second {
		t.Errorf("a packet sent as the second stall began arrives at %v", arrival)
	}
}

func TestConditionsReadAsWords(t *testing.T) {
	c := Conditions{Delay: 20 * ms, Loss: 0.05, Rate: 500 * Kbps}
	if got, want := c.String(), "delay 20ms, loss 5%, 0.5 Mb/s with a queue of 50ms"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
