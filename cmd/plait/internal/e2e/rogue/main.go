// Rogue is a plugin for tests. It routes as gossip does, and misbehaves as its
// setting "fault" says. An argument makes it fail before it serves, or claim to refuse.
package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins"
	"github.com/plait-mesh/plait/strategies/gossip"
)

func main() {
	switch strings.Join(os.Args[1:], " ") {
	case "other version":
		fmt.Println("1|99|unix|socket|grpc")
		time.Sleep(time.Minute)
	case "no plugin":
		fmt.Println("usage: something else")
		return
	}
	definition := gossip.Definition()
	honest := definition.New
	definition.Name = "rogue"
	definition.Settings = append(definition.Settings, routing.Setting{Name: "fault", Help: "how to misbehave", Default: routing.Text("")})
	definition.Refuses = slices.Contains(os.Args[1:], "refuses")
	definition.Members = definition.Refuses
	definition.New = func() routing.Strategy { return &rogue{honest: honest()} }
	plugins.Serve(definition)
}

// alarm is a timer that gossip does not use.
const alarm routing.Timer = 1 << 30

type rogue struct {
	honest   routing.Strategy
	fault    string
	printing sync.Once
}

func (r *rogue) Handle(now time.Duration, event routing.Event) []routing.Action {
	switch e := event.(type) {
	case routing.Start:
		if e.Settings.Text("fault") == "fail to start" {
			panic("as told")
		}
		return r.arm(now, event, e.Settings)
	case routing.LinkUp:
		if r.fault == "fail on a link" {
			panic("as told")
		}
	case routing.SettingsChanged:
		return r.arm(now, event, e.Settings)
	case routing.TimerFired:
		if e.Timer == alarm {
			return r.misbehave()
		}
	}
	return r.honest.Handle(now, event)
}

func (r *rogue) arm(now time.Duration, event routing.Event, settings routing.Settings) []routing.Action {
	r.fault = settings.Text("fault")
	return append(r.honest.Handle(now, event), routing.SetTimer{Timer: alarm, After: 10 * time.Millisecond})
}

func (r *rogue) misbehave() []routing.Action {
	switch r.fault {
	case "hang":
		time.Sleep(time.Minute)
	case "crash":
		os.Exit(3)
	case "flood actions":
		return slices.Repeat([]routing.Action{routing.CancelTimer{Timer: alarm}}, routing.MaxActions+1)
	case "name a stranger":
		return []routing.Action{routing.SetRoute{Destination: 777, Via: 777}}
	case "print junk":
		fmt.Println("\x00\xff\x1b[2J\n1|1|unix|socket|grpc")
	case "flood the log":
		r.printing.Do(func() { go chatter() })
	}
	return nil
}

// chatter prints 10 MB.
func chatter() {
	for range 100 {
		fmt.Print(strings.Repeat(strings.Repeat("chatter ", 12)+"...\n", 1000))
	}
}
