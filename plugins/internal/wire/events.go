package wire

import (
	"fmt"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/internal/pb"
)

// EncodeEvent translates an event and its time.
func EncodeEvent(timed routing.Timed) (*pb.Event, error) {
	encoded := &pb.Event{NowNs: int64(timed.Now)}
	switch e := timed.Event.(type) {
	case routing.Start:
		encoded.Kind = &pb.Event_Start{Start: &pb.Start{
			Node: uint32(e.Self), Seed: e.Seed, Settings: encodeSettings(e.Settings),
		}}
	case routing.SettingsChanged:
		encoded.Kind = &pb.Event_SettingsChanged{SettingsChanged: &pb.SettingsChanged{Settings: encodeSettings(e.Settings)}}
	case routing.LinkUp:
		encoded.Kind = &pb.Event_LinkUp{LinkUp: &pb.LinkUp{
			Neighbour: uint32(e.Neighbour), CostNs: int64(e.Cost), Endpoints: each(e.Endpoints, Text), Link: encodeLink(e.Link),
		}}
	case routing.CostChanged:
		encoded.Kind = &pb.Event_CostChanged{CostChanged: &pb.CostChanged{
			Neighbour: uint32(e.Neighbour), CostNs: int64(e.Cost), Link: encodeLink(e.Link),
		}}
	case routing.LinkDown:
		encoded.Kind = &pb.Event_LinkDown{LinkDown: &pb.LinkDown{Neighbour: uint32(e.Neighbour)}}
	case routing.Message:
		encoded.Kind = &pb.Event_Message{Message: &pb.Message{
			Neighbour: uint32(e.From), Data: e.Data,
		}}
	case routing.RecordChanged:
		encoded.Kind = &pb.Event_RecordChanged{RecordChanged: &pb.RecordChanged{
			Node: uint32(e.Node), Version: e.Version, Data: e.Data,
		}}
	case routing.RecordGone:
		encoded.Kind = &pb.Event_RecordGone{RecordGone: &pb.RecordGone{Node: uint32(e.Node)}}
	case routing.TimerFired:
		encoded.Kind = &pb.Event_TimerFired{TimerFired: &pb.TimerFired{Timer: uint64(e.Timer)}}
	case routing.Demand:
		encoded.Kind = &pb.Event_Demand{Demand: &pb.Demand{Destination: uint32(e.Destination)}}
	case routing.RouteIdle:
		encoded.Kind = &pb.Event_RouteIdle{RouteIdle: &pb.RouteIdle{Destination: uint32(e.Destination)}}
	case routing.LabelIdle:
		encoded.Kind = &pb.Event_LabelIdle{LabelIdle: &pb.LabelIdle{
			Neighbour: uint32(e.From), Label: uint32(e.In),
		}}
	case routing.BeaconHeard:
		encoded.Kind = &pb.Event_BeaconHeard{BeaconHeard: &pb.BeaconHeard{
			Node: uint32(e.Node), Endpoint: Text(e.Endpoint), Data: e.Data,
		}}
	case routing.MemberChanged:
		encoded.Kind = &pb.Event_MemberChanged{MemberChanged: &pb.MemberChanged{
			Node: uint32(e.Node), Name: Text(e.Name), Groups: each(e.Groups, Text),
		}}
	case routing.MemberGone:
		encoded.Kind = &pb.Event_MemberGone{MemberGone: &pb.MemberGone{Node: uint32(e.Node)}}
	case routing.Inspect:
		encoded.Kind = &pb.Event_Inspect{Inspect: &pb.Inspect{}}
	default:
		return nil, fmt.Errorf("%T is no event of the plugin protocol", e)
	}
	return encoded, nil
}

// DecodeEvent returns nil for an event of a later version.
func DecodeEvent(encoded *pb.Event) routing.Event {
	switch kind := encoded.Kind.(type) {
	case *pb.Event_Start:
		e := kind.Start
		return routing.Start{Self: routing.NodeID(e.Node), Seed: e.Seed, Settings: decodeSettings(e.Settings)}
	case *pb.Event_SettingsChanged:
		return routing.SettingsChanged{Settings: decodeSettings(kind.SettingsChanged.Settings)}
	case *pb.Event_LinkUp:
		e := kind.LinkUp
		return routing.LinkUp{Neighbour: routing.NodeID(e.Neighbour), Cost: time.Duration(e.CostNs), Endpoints: e.Endpoints, Link: decodeLink(e.Link)}
	case *pb.Event_CostChanged:
		e := kind.CostChanged
		return routing.CostChanged{Neighbour: routing.NodeID(e.Neighbour), Cost: time.Duration(e.CostNs), Link: decodeLink(e.Link)}
	case *pb.Event_LinkDown:
		return routing.LinkDown{Neighbour: routing.NodeID(kind.LinkDown.Neighbour)}
	case *pb.Event_Message:
		e := kind.Message
		return routing.Message{From: routing.NodeID(e.Neighbour), Data: e.Data}
	case *pb.Event_RecordChanged:
		e := kind.RecordChanged
		return routing.RecordChanged{Node: routing.NodeID(e.Node), Version: e.Version, Data: e.Data}
	case *pb.Event_RecordGone:
		return routing.RecordGone{Node: routing.NodeID(kind.RecordGone.Node)}
	case *pb.Event_TimerFired:
		return routing.TimerFired{Timer: routing.Timer(kind.TimerFired.Timer)}
	case *pb.Event_Demand:
		return routing.Demand{Destination: routing.NodeID(kind.Demand.Destination)}
	case *pb.Event_RouteIdle:
		return routing.RouteIdle{Destination: routing.NodeID(kind.RouteIdle.Destination)}
	case *pb.Event_LabelIdle:
		e := kind.LabelIdle
		return routing.LabelIdle{From: routing.NodeID(e.Neighbour), In: routing.Label(e.Label)}
	case *pb.Event_BeaconHeard:
		e := kind.BeaconHeard
		return routing.BeaconHeard{Node: routing.NodeID(e.Node), Endpoint: e.Endpoint, Data: e.Data}
	case *pb.Event_MemberChanged:
		e := kind.MemberChanged
		return routing.MemberChanged{Node: routing.NodeID(e.Node), Name: e.Name, Groups: e.Groups}
	case *pb.Event_MemberGone:
		return routing.MemberGone{Node: routing.NodeID(kind.MemberGone.Node)}
	case *pb.Event_Inspect:
		return routing.Inspect{}
	}
	return nil
}

func encodeLink(l routing.Link) *pb.Link {
	return &pb.Link{
		RoundTripNs: int64(l.RoundTrip), JitterNs: int64(l.Jitter), LossOut: l.LossOut, LossIn: l.LossIn,
		Carrier: Text(string(l.Carrier)), Bandwidth: l.Bandwidth, Tags: each(l.Tags.List(), Text),
	}
}

// decodeLink takes nil, which is what a host of the first release sends.
func decodeLink(l *pb.Link) routing.Link {
	return routing.Link{
		RoundTrip: time.Duration(l.GetRoundTripNs()), Jitter: time.Duration(l.GetJitterNs()), LossOut: l.GetLossOut(), LossIn: l.GetLossIn(),
		Carrier: routing.Carrier(l.GetCarrier()), Bandwidth: l.GetBandwidth(), Tags: routing.TagsOf(l.GetTags()...),
	}
}
