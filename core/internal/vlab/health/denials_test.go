package health

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/status"
)

func TestAFloodOfDenialsIsOneEntryAndALineAMinute(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		laptop, db := l.Node("laptop"), l.Node("db")
		l.Link(laptop, db)
		db.Config.Firewall = &config.Firewall{}
		l.Start(laptop, db)
		db.Reach(laptop.IPv4)
		if denied := db.Status().Denied; len(denied) > 0 {
			l.Fatalf("after replies alone, db has denied %+v", denied)
		}

		pings := laptop.PingerWith(db.IPv4, vlab.PingOptions{Every: 50 * time.Millisecond})
		time.Sleep(90 * time.Second)
		pings.StopNow()
		denied := db.Status().Denied
		if len(denied) != 1 || time.Since(denied[0].Last) > 2*time.Second ||
			denied[0] != (status.Denial{Member: "laptop", Source: laptop.IPv4.String(), Protocol: "icmp", Destination: db.IPv4.String(), Last: denied[0].Last}) {
			l.Errorf("db has denied %+v", denied)
		}
		if lines, drops := db.Logged("member=laptop source="+laptop.IPv4.String()+" protocol=icmp"), vlab.Drops("firewall", db); lines != 2 || drops < 1790 {
			l.Errorf("db has logged %d lines for %d drops", lines, drops)
		}
	})
}
