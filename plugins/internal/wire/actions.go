package wire

import (
	"errors"
	"fmt"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/internal/pb"
)

// Field numbers of Action.
const (
	disconnectField = 14
	permitField     = 16
	// LastAction is what this host says that it knows.
	LastAction = permitField
)

// CheckHost says why a strategy must not serve a host that knows actions up to lastAction.
func CheckHost(d routing.Definition, lastAction uint32) error {
	if d.Refuses && lastAction < permitField {
		return errors.New("it refuses destinations, which this Plait cannot enforce; upgrade Plait")
	}
	return nil
}

// Omits reports whether an action is to be left out for a host that knows them up
// to lastAction, and would end the plugin for it. Only an action whose absence does
// no harm is: without Disconnect, a link stays.
func Omits(action routing.Action, lastAction uint32) bool {
	_, disconnect := action.(routing.Disconnect)
	return disconnect && lastAction < disconnectField
}

// EncodeAction translates an action.
func EncodeAction(action routing.Action) (*pb.Action, error) {
	encoded := &pb.Action{}
	switch a := action.(type) {
	case routing.Send:
		encoded.Kind = &pb.Action_Send{Send: &pb.Send{
			To: uint32(a.To), Data: a.Data,
		}}
	case routing.Publish:
		encoded.Kind = &pb.Action_Publish{Publish: &pb.Publish{Data: a.Data}}
	case routing.Forget:
		encoded.Kind = &pb.Action_Forget{Forget: &pb.Forget{Node: uint32(a.Node)}}
	case routing.SetTimer:
		encoded.Kind = &pb.Action_SetTimer{SetTimer: &pb.SetTimer{
			Timer: uint64(a.Timer), AfterNs: int64(a.After),
		}}
	case routing.CancelTimer:
		encoded.Kind = &pb.Action_CancelTimer{CancelTimer: &pb.CancelTimer{Timer: uint64(a.Timer)}}
	case routing.SetRoute:
		encoded.Kind = &pb.Action_SetRoute{SetRoute: &pb.SetRoute{
			Destination: uint32(a.Destination), Via: uint32(a.Via), Label: uint32(a.Label), IdleNs: int64(a.Idle),
			Alternates: encodeAlternates(a.Alternates),
		}}
	case routing.DropRoute:
		encoded.Kind = &pb.Action_DropRoute{DropRoute: &pb.DropRoute{Destination: uint32(a.Destination)}}
	case routing.SetLabel:
		encoded.Kind = &pb.Action_SetLabel{SetLabel: &pb.SetLabel{
			Neighbour: uint32(a.From), Label: uint32(a.In), To: uint32(a.To), Out: uint32(a.Out), IdleNs: int64(a.Idle),
		}}
	case routing.DropLabel:
		encoded.Kind = &pb.Action_DropLabel{DropLabel: &pb.DropLabel{
			Neighbour: uint32(a.From), Label: uint32(a.In),
		}}
	case routing.Unreachable:
		encoded.Kind = &pb.Action_Unreachable{Unreachable: &pb.Unreachable{
			Destination: uint32(a.Destination), ForNs: int64(a.For),
		}}
	case routing.Refuse:
		encoded.Kind = &pb.Action_Refuse{Refuse: &pb.Refuse{Destination: uint32(a.Destination)}}
	case routing.Permit:
		encoded.Kind = &pb.Action_Permit{Permit: &pb.Permit{Destination: uint32(a.Destination)}}
	case routing.Connect:
		encoded.Kind = &pb.Action_Connect{Connect: &pb.Connect{
			Node: uint32(a.Node), Endpoint: Text(a.Endpoint),
		}}
	case routing.Disconnect:
		encoded.Kind = &pb.Action_Disconnect{Disconnect: &pb.Disconnect{Node: uint32(a.Node)}}
	case routing.SetBeacon:
		encoded.Kind = &pb.Action_SetBeacon{SetBeacon: &pb.SetBeacon{Data: a.Data}}
	case routing.Report:
		encoded.Kind = &pb.Action_Report{Report: encodeReport(a)}
	default:
		return nil, fmt.Errorf("%T is no action; return values of routing's action types", a)
	}
	return encoded, nil
}

// DecodeAction refuses an action that is empty or unknown: to skip it would
// leave the plugin with a wrong idea of its table.
func DecodeAction(encoded *pb.Action) (routing.Action, error) {
	switch kind := encoded.Kind.(type) {
	case *pb.Action_Send:
		a := kind.Send
		return routing.Send{To: routing.NodeID(a.To), Data: a.Data}, nil
	case *pb.Action_Publish:
		return routing.Publish{Data: kind.Publish.Data}, nil
	case *pb.Action_Forget:
		return routing.Forget{Node: routing.NodeID(kind.Forget.Node)}, nil
	case *pb.Action_SetTimer:
		a := kind.SetTimer
		return routing.SetTimer{Timer: routing.Timer(a.Timer), After: time.Duration(a.AfterNs)}, nil
	case *pb.Action_CancelTimer:
		return routing.CancelTimer{Timer: routing.Timer(kind.CancelTimer.Timer)}, nil
	case *pb.Action_SetRoute:
		a := kind.SetRoute
		alternates, err := decodeAlternates(a.Alternates)
		return routing.SetRoute{
			Alternates:  alternates,
			Destination: routing.NodeID(a.Destination), Via: routing.NodeID(a.Via), Label: routing.Label(a.Label), Idle: time.Duration(a.IdleNs),
		}, err
	case *pb.Action_DropRoute:
		return routing.DropRoute{Destination: routing.NodeID(kind.DropRoute.Destination)}, nil
	case *pb.Action_SetLabel:
		a := kind.SetLabel
		return routing.SetLabel{
			From: routing.NodeID(a.Neighbour), In: routing.Label(a.Label), To: routing.NodeID(a.To), Out: routing.Label(a.Out), Idle: time.Duration(a.IdleNs),
		}, nil
	case *pb.Action_DropLabel:
		a := kind.DropLabel
		return routing.DropLabel{From: routing.NodeID(a.Neighbour), In: routing.Label(a.Label)}, nil
	case *pb.Action_Unreachable:
		a := kind.Unreachable
		return routing.Unreachable{Destination: routing.NodeID(a.Destination), For: time.Duration(a.ForNs)}, nil
	case *pb.Action_Refuse:
		return routing.Refuse{Destination: routing.NodeID(kind.Refuse.Destination)}, nil
	case *pb.Action_Permit:
		return routing.Permit{Destination: routing.NodeID(kind.Permit.Destination)}, nil
	case *pb.Action_Connect:
		a := kind.Connect
		return routing.Connect{Node: routing.NodeID(a.Node), Endpoint: a.Endpoint}, nil
	case *pb.Action_Disconnect:
		return routing.Disconnect{Node: routing.NodeID(kind.Disconnect.Node)}, nil
	case *pb.Action_SetBeacon:
		return routing.SetBeacon{Data: kind.SetBeacon.Data}, nil
	case *pb.Action_Report:
		return decodeReport(kind.Report), nil
	}
	if len(encoded.ProtoReflect().GetUnknown()) > 0 {
		return nil, errors.New("an action that this version of Plait does not know; upgrade Plait")
	}
	return nil, errors.New("an empty action; set one of its kinds")
}

func encodeReport(r routing.Report) *pb.Report {
	return &pb.Report{
		Facts: each(r.Facts, func(f routing.Fact) *pb.Fact {
			return &pb.Fact{Name: Text(f.Name), Value: Text(f.Value)}
		}),
		Tables: each(r.Tables, func(t routing.Table) *pb.Table {
			return &pb.Table{Title: Text(t.Title), Columns: each(t.Columns, Text), Rows: each(t.Rows, encodeTexts)}
		}),
		Shares: each(r.Shares, func(s routing.Share) *pb.Share {
			return &pb.Share{Name: Text(s.Name), Part: s.Part, Whole: s.Whole}
		}),
	}
}

func decodeReport(r *pb.Report) routing.Report {
	return routing.Report{
		Facts: each(r.Facts, func(f *pb.Fact) routing.Fact {
			return routing.Fact{Name: f.Name, Value: f.Value}
		}),
		Tables: each(r.Tables, func(t *pb.Table) routing.Table {
			return routing.Table{Title: t.Title, Columns: t.Columns, Rows: each(t.Rows, (*pb.Texts).GetItems)}
		}),
		Shares: each(r.Shares, func(s *pb.Share) routing.Share {
			return routing.Share{Name: s.Name, Part: s.Part, Whole: s.Whole}
		}),
	}
}

func encodeAlternates(alternates routing.Alternates) (ids []uint32) {
	for _, id := range alternates {
		ids = append(ids, uint32(id))
	}
	for len(ids) > 0 && ids[len(ids)-1] == uint32(routing.Nobody) {
		ids = ids[:len(ids)-1]
	}
	return ids
}

func decodeAlternates(ids []uint32) (alternates routing.Alternates, err error) {
	if len(ids) > len(alternates) {
		return alternates, fmt.Errorf("a route has %d alternates, and the limit is %d", len(ids), len(alternates))
	}
	for i, id := range ids {
		alternates[i] = routing.NodeID(id)
	}
	return alternates, nil
}
