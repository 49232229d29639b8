package session

import (
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/member/directory"
)

const (
	// While large TCP flows, its ways are surveyed every surveyEvery. After news, or a
	// change of way, the gap is surveySoon and doubles, as the relays may still be probing.
	surveyEvery = time.Second
	surveySoon  = surveyEvery / 8
	// maxSurveyed is how many ways to one member are surveyed.
	maxSurveyed = 4
)

// surveyor learns how large a frame each way to a member takes.
type surveyor struct {
	// ways has those in use. The survey of each has first plus its index for a number.
	ways    []dataplane.Way
	first   uint16
	at, gap time.Duration
}

func (t *sessionActor) survey(s *state, to *directory.Member, now time.Duration) {
	v := &s.surveyor
	if !to.Surveys || !s.Large.Load() {
		return
	}
	hops := t.nextHops(s, to)
	if !slices.EqualFunc(hops, v.ways, func(hop dataplane.NextHop, way dataplane.Way) bool { return hop.Way() == way }) {
		v.ways, v.first, v.gap = nil, v.first+maxSurveyed, 0
		for _, hop := range hops {
			v.ways = append(v.ways, hop.Way())
		}
	}
	if now < v.at+v.gap {
		return
	}
	s.Large.Store(false)
	v.at, v.gap = now, min(max(2*v.gap, surveySoon), surveyEvery)
	for i, hop := range hops {
		t.worker.SendSurvey(s.Session, hop, v.first+uint16(i))
	}
}

// nextHops returns that of a session's ordinary traffic, and those of classes that name a strategy.
func (t *sessionActor) nextHops(s *state, to *directory.Member) (hops []dataplane.NextHop) {
	route := t.route(s)
	if bypass := t.plane.Bypass(s.Session, to.ID, route); bypass != nil {
		hops = append(hops, dataplane.NextHop{Lane: bypass})
	} else if route.Lane != nil {
		hops = append(hops, route)
	}
	for _, class := range t.plane.Classes() {
		_, own := t.plane.RouteFor(&class, to.ID)
		if own.Lane != nil && class.Match.MaySelect(to.Certificate) && !slices.Contains(hops, own) && len(hops) < maxSurveyed {
			hops = append(hops, own)
		}
	}
	return hops
}

// answerSurvey starts no handshake, since anyone may have sent the survey.
func (t *sessionActor) answerSurvey(s *state, found *dataplane.Surveyed) {
	if s.Keyring.Sealing() != nil {
		answer := &wirepb.Surveyed{Number: uint32(found.Number), Frame: uint32(found.Frame), Super: found.Super}
		t.send(s, &wirepb.Control{Body: &wirepb.Control_Surveyed{Surveyed: answer}})
	}
}

// surveyed publishes an answer, and forgets the ways that are no longer in use.
func (s *state) surveyed(answer *wirepb.Surveyed) {
	v := &s.surveyor
	index := int(uint16(answer.GetNumber()) - v.first)
	if index >= len(v.ways) {
		return
	}
	found := dataplane.Survey{Frame: int(min(max(answer.GetFrame(), lane.SafeSize), frame.MaxSize)), Super: answer.GetSuper()}
	var known map[dataplane.Way]dataplane.Survey
	if published := s.Surveys.Load(); published != nil {
		known = *published
	}
	way := v.ways[index]
	if known[way] == found {
		return
	}
	all := map[dataplane.Way]dataplane.Survey{}
	maps.Copy(all, known)
	maps.DeleteFunc(all, func(way dataplane.Way, _ dataplane.Survey) bool { return !slices.Contains(v.ways, way) })
	all[way], v.gap = found, surveySoon
	s.Surveys.Store(&all)
}
