package strategytest

import (
	"encoding/binary"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	keptSamples = 64
	mutations   = 300
)

// malformed has one node lie to its neighbours. Noise must do no lasting harm.
// Damaged copies of real messages may well be believed, so after those the
// strategy only has to keep running within the contract.
func malformed(t *trial) {
	var messages, records samples
	t.observe = func(_ int, _ routing.Event, actions []routing.Action) {
		for _, action := range actions {
			switch a := action.(type) {
			case routing.Send:
				messages.offer(t, a.Data)
			case routing.Publish:
				records.offer(t, a.Data)
			}
		}
	}
	if !t.begin() {
		return
	}
	t.verify()
	flapping := t.anyLink() // to sample what is said after a fault, too
	t.cut(flapping)
	t.pause()
	t.join(flapping)
	t.verify()
	t.observe = nil

	liar := t.anyNode()
	victims := t.Neighbours(liar)
	lie := func(data []byte) {
		t.Inject(victims[t.dice.IntN(len(victims))], routing.Message{From: t.ID(liar), Data: data})
	}

	t.tell("%d sent and published noise, and then restarted", t.ID(liar))
	for _, size := range []int{0, 1, 2, 3, 7, 61, 1021, routing.MaxMessage} {
		lie(t.noise(size))
		if len(records.kept) > 0 {
			t.Publish(liar, t.noise(min(size, routing.MaxRecord)))
		}
		t.Inject(liar, routing.BeaconHeard{Node: stranger, Endpoint: "192.0.2.1:7524", Data: t.noise(min(size, routing.MaxBeacon))})
		t.pause()
	}
	t.Inject(victims[0], routing.Demand{Destination: stranger})
	t.Restart(liar)
	t.verify()

	t.tell("%d sent and published damaged copies of real messages and records", t.ID(liar))
	for i := range mutations {
		if len(messages.kept) > 0 {
			lie(t.damage(messages.pick(t), routing.MaxMessage))
		}
		if i%10 == 0 {
			if len(records.kept) > 0 {
				t.Publish(liar, t.damage(records.pick(t), routing.MaxRecord))
			}
			t.pause()
		}
	}
	t.Advance(retryPause)
	t.Stop(liar)
	t.Advance(retryPause)
	for node := range t.Len() {
		t.Inspect(node)
	}
}

// stranger is a valid id that no node of a trial has.
const stranger routing.NodeID = 1000

// samples keeps some of what it is offered. It favours sizes that it has seldom
// seen, so that a rare kind of message is not drowned by a common one.
type samples struct {
	kept    [][]byte
	offered map[int]int
}

func (s *samples) offer(t *trial, data []byte) {
	if s.offered == nil {
		s.offered = map[int]int{}
	}
	s.offered[len(data)]++
	switch {
	case t.dice.IntN(s.offered[len(data)]) > 1:
	case len(s.kept) < keptSamples:
		s.kept = append(s.kept, data)
	default:
		s.kept[t.dice.IntN(keptSamples)] = data
	}
}

func (s *samples) pick(t *trial) []byte { return s.kept[t.dice.IntN(len(s.kept))] }

func (t *trial) noise(size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(t.dice.Uint32())
	}
	return data
}

func (t *trial) damage(sample []byte, limit int) []byte {
	data := slices.Clone(sample)
	if len(data) == 0 {
		return t.noise(1)
	}
	at := t.dice.IntN(len(data))
	switch t.dice.IntN(6) {
	case 0:
		data = data[:at]
	case 1:
		data = append(data, t.noise(1+t.dice.IntN(8))...)
	case 2:
		data[at] ^= 1 << t.dice.IntN(8)
	case 3:
		data[at] = byte(t.dice.Uint32())
	case 4:
		ids := []routing.NodeID{routing.Nobody, routing.Everyone, stranger, t.ID(t.anyNode())}
		copy(data[at:], binary.BigEndian.AppendUint32(nil, uint32(ids[t.dice.IntN(len(ids))])))
	default: // whole, but out of place
	}
	return slices.Clip(data[:min(len(data), limit)])
}
