package bitrate

import "testing"

func TestABandwidthsPointIsNeverGuessedAt(t *testing.T) {
	for text, want := range map[string]uint64{
		"1.544Mbit": 1_544_000, ".5Mbit": 500_000, "33.6kbit": 33_600, "0.125 kbit/s": 125,
		"50.000kbit": 0, "9.600 bps": 0, "1,5Mbit": 0,
	} {
		if got, err := Parse(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q gives %d and %v, want %d", text, got, err, want)
		}
	}
}
