package plugins

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/internal/pb"
	"github.com/plait-mesh/plait/plugins/internal/wire"
)

type answering []routing.Action

func (a answering) Handle(time.Duration, routing.Event) []routing.Action { return a }

func TestDisconnectIsLeftOutForAHostThatDoesNotKnowIt(t *testing.T) {
	all := answering{routing.Disconnect{Node: 2}, routing.DropRoute{Destination: 2}}
	start, err := wire.EncodeEvent(routing.Timed{Event: routing.Start{Self: 1}})
	if err != nil {
		t.Fatal(err)
	}
	for lastAction, want := range map[uint32]answering{0: all[1:], wire.LastAction: all} {
		running := instances{create: func() routing.Strategy { return all }, byID: map[uint64]routing.Strategy{}, lastAction: lastAction}
		var got answering
		for _, encoded := range running.answer(&pb.Batch{Events: []*pb.Event{start}}).Answers[0].Actions {
			action, err := wire.DecodeAction(encoded)
			if err != nil {
				t.Fatal(err)
			}
			got = append(got, action)
		}
		if !slices.Equal(got, want) {
			t.Errorf("a host that knows actions up to %d got %v", lastAction, got)
		}
	}
}

func TestTheHostAnnouncesEveryAction(t *testing.T) {
	if count := (&pb.Action{}).ProtoReflect().Descriptor().Fields().Len(); count != wire.LastAction {
		t.Errorf("there are %d actions, and the host announces %d", count, wire.LastAction)
	}
}

func TestAPluginThatRefusesDoesNotServeAHostThatCannotEnforceIt(t *testing.T) {
	s := &server{definition: routing.Definition{Refuses: true}}
	if _, err := s.Describe(t.Context(), &pb.DescribeRequest{LastAction: 14}); err == nil || !strings.Contains(err.Error(), "upgrade Plait") {
		t.Errorf("got %v", err)
	}
}
