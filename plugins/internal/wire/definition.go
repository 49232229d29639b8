package wire

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/internal/pb"
)

// EncodeDefinition translates all of a definition but New.
func EncodeDefinition(d routing.Definition) *pb.Definition {
	return &pb.Definition{
		Name: Text(d.Name), Summary: Text(d.Summary), Members: d.Members, WarmupNs: int64(d.Warmup), LoopFree: d.LoopFree, Refuses: d.Refuses,
		Settings: each(d.Settings, func(s routing.Setting) *pb.Setting {
			return &pb.Setting{
				Name: Text(s.Name), Help: Text(s.Help), Choices: each(s.Choices, Text),
				DefaultValue: encodeValue(s.Default), Min: encodeValue(s.Min), Max: encodeValue(s.Max),
			}
		}),
	}
}

// DecodeDefinition is the reverse of [EncodeDefinition].
func DecodeDefinition(d *pb.Definition) routing.Definition {
	return routing.Definition{
		Name: d.Name, Summary: d.Summary, Members: d.Members, Warmup: time.Duration(d.WarmupNs), LoopFree: d.LoopFree, Refuses: d.Refuses,
		Settings: each(d.Settings, func(s *pb.Setting) routing.Setting {
			return routing.Setting{
				Name: s.Name, Help: s.Help, Choices: s.Choices,
				Default: decodeValue(s.DefaultValue), Min: decodeValue(s.Min), Max: decodeValue(s.Max),
			}
		}),
	}
}

func encodeSettings(settings routing.Settings) map[string]*pb.Value {
	encoded := make(map[string]*pb.Value, len(settings))
	for name, value := range settings {
		encoded[Text(name)] = encodeValue(value)
	}
	return encoded
}

func decodeSettings(encoded map[string]*pb.Value) routing.Settings {
	settings := make(routing.Settings, len(encoded))
	for name, value := range encoded {
		settings[name] = decodeValue(value)
	}
	return settings
}

func encodeValue(value routing.Value) *pb.Value {
	switch v := value.(type) {
	case routing.Bool:
		return &pb.Value{Kind: &pb.Value_Flag{Flag: bool(v)}}
	case routing.Int:
		return &pb.Value{Kind: &pb.Value_Integer{Integer: int64(v)}}
	case routing.Float:
		return &pb.Value{Kind: &pb.Value_Number{Number: float64(v)}}
	case routing.Duration:
		return &pb.Value{Kind: &pb.Value_DurationNs{DurationNs: int64(v)}}
	case routing.Text:
		return &pb.Value{Kind: &pb.Value_Text{Text: Text(string(v))}}
	case routing.List:
		return &pb.Value{Kind: &pb.Value_List{List: encodeTexts(v)}}
	}
	return nil
}

func decodeValue(value *pb.Value) routing.Value {
	switch v := value.GetKind().(type) {
	case *pb.Value_Flag:
		return routing.Bool(v.Flag)
	case *pb.Value_Integer:
		return routing.Int(v.Integer)
	case *pb.Value_Number:
		return routing.Float(v.Number)
	case *pb.Value_DurationNs:
		return routing.Duration(v.DurationNs)
	case *pb.Value_Text:
		return routing.Text(v.Text)
	case *pb.Value_List:
		return routing.List(v.List.GetItems())
	}
	return nil
}

func encodeTexts(items []string) *pb.Texts { return &pb.Texts{Items: each(items, Text)} }
