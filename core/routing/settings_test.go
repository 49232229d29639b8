package routing

import (
	"fmt"
	"math"
	"testing"
	"time"
)

func TestCheckNamesWhatIsWrong(t *testing.T) {
	period := Setting{Name: "period", Default: Duration(time.Second), Min: Duration(time.Second), Max: Duration(time.Minute)}
	metric := Setting{Name: "metric", Default: Text("hops"), Choices: []string{"hops", "latency"}}
	for _, c := range []struct {
		setting Setting
		value   Value
		want    string
	}{
		{period, Duration(time.Second), "<nil>"},
		{period, Duration(time.Minute), "<nil>"},
		{period, Duration(time.Millisecond), `period must be at least "1s", not "1ms"`},
		{period, Duration(time.Hour), `period must be at most "1m0s", not "1h0m0s"`},
		{period, Int(3), "period must be a duration"},
		{period, nil, "period must be a duration"},
		{metric, Text("latency"), "<nil>"},
		{metric, Text("speed"), `metric must be one of ["hops", "latency"], not "speed"`},
		{Setting{Name: "share", Default: Float(1)}, Float(math.NaN()), "share must be a finite number"},
		{Setting{Name: "bare"}, Int(1), "bare is declared without a default"},
	} {
		if got := fmt.Sprint(c.setting.Check(c.value)); got != c.want {
			t.Errorf("%s = %v: got %s, want %s", c.setting.Name, c.value, got, c.want)
		}
	}
}

func TestGettersRefuseAnUndeclaredName(t *testing.T) {
	settings := Definition{Settings: []Setting{{Name: "hops", Default: Int(6)}}}.Defaults()
	if got := settings.Int("hops"); got != 6 {
		t.Errorf("hops = %d, want 6", got)
	}
	defer func() {
		if got, want := fmt.Sprint(recover()), `setting "hops" is not declared as a duration`; got != want {
			t.Errorf("panic = %s, want %s", got, want)
		}
	}()
	settings.Duration("hops")
}
