package recording

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"github.com/plait-mesh/plait/core/routing"
)

// kinds has every event, action and type of setting, by its name in a file.
var kinds = func() map[string]reflect.Type {
	byName := map[string]reflect.Type{}
	for _, kind := range []any{
		Start{}, SettingsChanged{}, routing.LinkUp{}, routing.CostChanged{}, routing.LinkDown{}, routing.Message{},
		routing.RecordChanged{}, routing.RecordGone{}, routing.TimerFired{}, routing.Demand{}, routing.RouteIdle{},
		routing.LabelIdle{}, routing.BeaconHeard{}, routing.MemberChanged{}, routing.MemberGone{}, routing.Inspect{},

		routing.Send{}, routing.Publish{}, routing.Forget{}, routing.SetTimer{}, routing.CancelTimer{}, routing.SetRoute{},
		routing.DropRoute{}, routing.SetLabel{}, routing.DropLabel{}, routing.Unreachable{}, routing.Refuse{}, routing.Permit{},
		routing.Connect{}, routing.Disconnect{}, routing.SetBeacon{}, routing.Report{},

		routing.Bool(false), routing.Int(0), routing.Float(0), routing.Duration(0), routing.Text(""), routing.List{},
	} {
		byName[reflect.TypeOf(kind).Name()] = reflect.TypeOf(kind)
	}
	return byName
}()

// tagged is a value of an interface, written under the name of its type: {"LinkDown":{"Neighbour":2}}.
type tagged[T any] struct{ value T }

func (t tagged[T]) MarshalJSON() ([]byte, error) {
	kind := reflect.TypeOf(t.value)
	if kind == nil || kinds[kind.Name()] != kind {
		return nil, fmt.Errorf("%T is not part of the strategy contract", t.value)
	}
	return json.Marshal(map[string]T{kind.Name(): t.value})
}

func (t *tagged[T]) UnmarshalJSON(data []byte) error {
	var named map[string]json.RawMessage
	if err := json.Unmarshal(data, &named); err != nil {
		return err
	}
	if len(named) != 1 {
		return errors.New("an event, an action or a value must have one name")
	}
	for name, content := range named {
		kind := kinds[name]
		if kind == nil || !kind.Implements(reflect.TypeFor[T]()) {
			return fmt.Errorf("this Plait knows no %s called %.40q", reflect.TypeFor[T]().Name(), name)
		}
		value := reflect.New(kind)
		if err := decodeStrictly(content, value.Interface()); err != nil {
			return err
		}
		t.value, _ = reflect.TypeAssert[T](value.Elem())
	}
	return nil
}

// decodeStrictly refuses a field of a later release, without which no replay would be exact.
func decodeStrictly(data []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return err
	}
	if len(bytes.TrimSpace(data[decoder.InputOffset():])) > 0 {
		return errors.New("something follows its JSON")
	}
	return nil
}

type taggedSettings map[string]tagged[routing.Value]

// These stand for the events of the same names, and keep the types of their settings.
type (
	// Start is [routing.Start] in a file.
	Start struct {
		routing.Start
		Settings taggedSettings
	}
	// SettingsChanged is [routing.SettingsChanged] in a file.
	SettingsChanged struct {
		routing.SettingsChanged
		Settings taggedSettings
	}
)

func pack(event routing.Event) routing.Event {
	switch e := event.(type) {
	case routing.Start:
		return Start{e, tag(e.Settings)}
	case routing.SettingsChanged:
		return SettingsChanged{e, tag(e.Settings)}
	}
	return event
}

func unpack(event routing.Event) routing.Event {
	switch e := event.(type) {
	case Start:
		e.Start.Settings = untag(e.Settings)
		return e.Start
	case SettingsChanged:
		return routing.SettingsChanged{Settings: untag(e.Settings)}
	}
	return event
}

func tag(settings routing.Settings) taggedSettings {
	all := taggedSettings{}
	for name, value := range settings {
		all[name] = tagged[routing.Value]{value}
	}
	return all
}

func untag(all taggedSettings) routing.Settings {
	settings := routing.Settings{}
	for name, t := range all {
		settings[name] = t.value
	}
	return settings
}
