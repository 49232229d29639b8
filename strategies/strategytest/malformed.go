package strategytest

import (
	"encoding/binary"
	"math/rand/v2"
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
func malformed(s script) {
	var messages, records samples
	s.observe = func(_ routing.NodeID, _ routing.Event, actions []routing.Action) {
		for _, action := range actions {
			switch a := action.(type) {
			case routing.Send:
				messages.offer(s.dice, a.Data)
			case routing.Publish:
				records.offer(s.dice, a.Data)
			}
		}
	}
	s.check()
	flapping := s.anyLink() // to sample what is said after a fault, too
	s.cut(flapping)
	s.pause()
	s.join(flapping)
	s.check()
	s.observe = nil

	liar := s.anyNode()
	victims := s.Neighbours(s.Index(liar))
	if !s.ok() {
		return
	}
	lie := func(data []byte) { s.do(step{op: opLie, a: liar, b: s.ID(pick(s, victims)), data: data}) }

	for _, size := range []int{0, 1, 2, 3, 7, 61, 1021, routing.MaxMessage} {
		lie(s.noise(size))
		if len(records.kept) > 0 {
			s.do(step{op: opForge, a: liar, data: s.noise(min(size, routing.MaxRecord))})
		}
		s.do(step{op: opBeacon, a: liar, data: s.noise(min(size, routing.MaxBeacon))})
		s.pause()
	}
	s.on(s.ID(victims[0]), opDemand)
	s.on(liar, opRestart)
	s.check()

	for i := range mutations {
		if len(messages.kept) > 0 {
			lie(s.damage(pick(s, messages.kept), routing.MaxMessage))
		}
		if i%10 == 0 {
			if len(records.kept) > 0 {
				s.do(step{op: opForge, a: liar, data: s.damage(pick(s, records.kept), routing.MaxRecord)})
			}
			s.pause()
		}
	}
	s.wait(retryPause)
	s.on(liar, opStop)
	s.wait(retryPause)
	s.do(step{op: opInspect})
}

// samples keeps some of what it is offered. It favours sizes that it has seldom
// seen, so that a rare kind of message is not drowned by a common one.
type samples struct {
	kept    [][]byte
	offered map[int]int
}

func (s *samples) offer(dice *rand.Rand, data []byte) {
	if s.offered == nil {
		s.offered = map[int]int{}
	}
	s.offered[len(data)]++
	switch {
	case dice.IntN(s.offered[len(data)]) > 1:
	case len(s.kept) < keptSamples:
		s.kept = append(s.kept, data)
	default:
		s.kept[dice.IntN(keptSamples)] = data
	}
}

func (s script) noise(size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(s.dice.Uint32())
	}
	return data
}

func (s script) damage(sample []byte, limit int) []byte {
	data := slices.Clone(sample)
	if len(data) == 0 {
		return s.noise(1)
	}
	at := s.dice.IntN(len(data))
	switch s.dice.IntN(6) {
	case 0:
		data = data[:at]
	case 1:
		data = append(data, s.noise(1+s.dice.IntN(8))...)
	case 2:
		data[at] ^= 1 << s.dice.IntN(8)
	case 3:
		data[at] = byte(s.dice.Uint32())
	case 4:
		ids := []routing.NodeID{routing.Nobody, routing.Everyone, stranger, s.anyNode()}
		copy(data[at:], binary.BigEndian.AppendUint32(nil, uint32(ids[s.dice.IntN(len(ids))])))
	default: // whole, but out of place
	}
	return slices.Clip(data[:min(len(data), limit)])
}
