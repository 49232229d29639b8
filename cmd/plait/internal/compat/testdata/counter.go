// Command counter is a plugin that routes nothing. It sends its one neighbour
// numbered messages of every size at a steady rate, publishes a record now and
// then, and reports what has arrived.
package main

import (
	"bytes"
	"strconv"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins"
)

const (
	bytesPerSecond = 256 << 10
	recordSize     = 8 << 10
)

var sizes = []int{1, 100, 1500, 20_000, 70_000, 200_000}

// message returns the content of the nth message.
func message(n int) []byte { return bytes.Repeat([]byte{byte(n)}, sizes[n%len(sizes)]) }

type counter struct {
	neighbour                              routing.NodeID
	sent, received, bytes, records, faults int
}

func (c *counter) Handle(_ time.Duration, event routing.Event) []routing.Action {
	switch e := event.(type) {
	case routing.LinkUp:
		c.neighbour = e.Neighbour
		return c.send()
	case routing.TimerFired:
		return c.send()
	case routing.LinkDown:
		c.faults++
		return []routing.Action{routing.CancelTimer{}}
	case routing.Message:
		if !bytes.Equal(e.Data, message(c.received)) {
			c.faults++
		}
		c.received++
		c.bytes += len(e.Data)
	case routing.RecordChanged:
		if len(e.Data) == recordSize {
			c.records++
		}
	case routing.Inspect:
		return []routing.Action{routing.Report{Facts: []routing.Fact{
			{Name: "bytes", Value: strconv.Itoa(c.bytes)},
			{Name: "records", Value: strconv.Itoa(c.records)},
			{Name: "faults", Value: strconv.Itoa(c.faults)},
		}}}
	}
	return nil
}

func (c *counter) send() []routing.Action {
	data := message(c.sent)
	actions := []routing.Action{
		routing.Send{To: c.neighbour, Data: data},
		routing.SetTimer{After: time.Duration(len(data)) * time.Second / bytesPerSecond},
	}
	if c.sent%len(sizes) == 0 {
		actions = append(actions, routing.Publish{Data: bytes.Repeat(data[:1], recordSize)})
	}
	c.sent++
	return actions
}

func main() {
	plugins.Serve(routing.Definition{
		Name:    "counter",
		Summary: "counts messages",
		New:     func() routing.Strategy { return new(counter) },
	})
}
