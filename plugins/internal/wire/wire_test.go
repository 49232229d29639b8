package wire

import (
	"go/ast"
	"go/parser"
	"go/token"
	"reflect"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/internal/pb"
)

var (
	events = []routing.Event{
		routing.Start{}, routing.SettingsChanged{}, routing.LinkUp{}, routing.CostChanged{}, routing.LinkDown{},
		routing.Message{}, routing.RecordChanged{}, routing.RecordGone{}, routing.TimerFired{}, routing.Demand{},
		routing.RouteIdle{}, routing.LabelIdle{}, routing.BeaconHeard{}, routing.MemberChanged{}, routing.MemberGone{},
		routing.Inspect{},
	}
	actions = []routing.Action{
		routing.Send{}, routing.Publish{}, routing.Forget{}, routing.SetTimer{}, routing.CancelTimer{},
		routing.SetRoute{}, routing.DropRoute{}, routing.SetLabel{}, routing.DropLabel{}, routing.Unreachable{},
		routing.Connect{}, routing.Disconnect{}, routing.SetBeacon{}, routing.Report{}, routing.Refuse{}, routing.Permit{},
	}
	values = []routing.Value{routing.Bool(false), routing.Int(0), routing.Float(0), routing.Duration(0), routing.Text(""), routing.List{}}
)

// filler gives every field a value of its own, so a field that the translation
// drops or swaps shows, even one that is added later.
type filler struct{ count int }

func filled[T any](f *filler, like T) T {
	value := reflect.New(reflect.TypeOf(like)).Elem()
	f.fill(value)
	return value.Interface().(T)
}

func (f *filler) fill(v reflect.Value) {
	f.count++
	switch kind := v.Kind(); {
	case v.CanInt():
		v.SetInt(-int64(f.count) << 40)
	case v.CanUint():
		v.SetUint(^uint64(f.count))
	case v.CanFloat():
		v.SetFloat(float64(f.count) / 7)
	case kind == reflect.Bool:
		v.SetBool(true)
	case kind == reflect.String:
		v.SetString(strings.Repeat("é", f.count))
	case kind == reflect.Struct:
		for _, field := range v.Fields() {
			f.fill(field)
		}
	case kind == reflect.Array:
		for i := range v.Len() {
			f.fill(v.Index(i))
		}
	case kind == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		f.fill(v.Index(0))
		f.fill(v.Index(1))
	case kind == reflect.Interface:
		v.Set(reflect.ValueOf(filled(f, values[f.count%len(values)])))
	case kind == reflect.Map:
		settings := routing.Settings{}
		for _, value := range values {
			settings[filled(f, "")] = filled(f, value)
		}
		v.Set(reflect.ValueOf(settings))
	}
}

// carry takes a message over the wire.
func carry[M proto.Message](t *testing.T, message M, err error) M {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	received := message.ProtoReflect().New().Interface()
	data, err := proto.Marshal(message)
	if err == nil {
		err = proto.Unmarshal(data, received)
	}
	if err != nil {
		t.Fatal(err)
	}
	return received.(M)
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v\nwant %#v", got, want)
	}
}

func TestEveryFieldCrossesTheWire(t *testing.T) {
	var f filler
	for _, event := range events {
		want := filled(&f, event)
		encoded, err := EncodeEvent(routing.Timed{Now: 5, Event: want})
		same(t, DecodeEvent(carry(t, encoded, err)), want)
		same(t, encoded.NowNs, 5)
	}
	for _, action := range actions {
		for _, want := range []routing.Action{action, filled(&f, action)} {
			encoded, err := EncodeAction(want)
			got, _ := DecodeAction(carry(t, encoded, err))
			same(t, got, want)
		}
	}
	want := filled(&f, routing.Definition{})
	same(t, DecodeDefinition(carry(t, EncodeDefinition(want), nil)), want)
}

func TestAnOlderHostGivesAZeroLink(t *testing.T) {
	up := &pb.Event{Kind: &pb.Event_LinkUp{LinkUp: &pb.LinkUp{Neighbour: 2, CostNs: 5}}}
	same[routing.Event](t, DecodeEvent(carry(t, up, nil)), routing.LinkUp{Neighbour: 2, Cost: 5})
}

func TestTagsCrossTheWireAsAList(t *testing.T) {
	want := routing.CostChanged{Link: routing.Link{Tags: routing.TagsOf("satellite", "metered")}}
	encoded, err := EncodeEvent(routing.Timed{Event: want})
	same(t, encoded.GetCostChanged().GetLink().GetTags(), []string{"metered", "satellite"})
	same[routing.Event](t, DecodeEvent(carry(t, encoded, err)), want)
}

func TestTheProtocolHasEveryEventAndAction(t *testing.T) {
	for file, c := range map[string]struct {
		message proto.Message
		tested  int
	}{"events.go": {&pb.Event{}, len(events)}, "actions.go": {&pb.Action{}, len(actions)}} {
		source, err := parser.ParseFile(token.NewFileSet(), "../../../core/routing/"+file, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		var contract, protocol []string
		for _, declaration := range source.Decls {
			if method, ok := declaration.(*ast.FuncDecl); ok && method.Name.Name+"s.go" == file {
				contract = append(contract, method.Recv.List[0].Type.(*ast.Ident).Name)
			}
		}
		kinds := c.message.ProtoReflect().Descriptor().Oneofs().Get(0).Fields()
		for i := range kinds.Len() {
			protocol = append(protocol, string(kinds.Get(i).Message().Name()))
		}
		slices.Sort(contract)
		slices.Sort(protocol)
		same(t, protocol, contract)
		same(t, c.tested, len(contract))
	}
}

// A member chooses its endpoints, and must not break a plugin's stream with them.
func TestTextThatIsNotUTF8Crosses(t *testing.T) {
	encoded, err := EncodeEvent(routing.Timed{Event: routing.LinkUp{Endpoints: []string{"a\xff:1"}}})
	same(t, carry(t, encoded, err).GetLinkUp().Endpoints, []string{"a\uFFFD:1"})
}

// parts counts what decoding has allocated.
func parts(message protoreflect.Message) (n int) {
	for field, value := range message.Range {
		switch {
		case field.IsList():
			n += value.List().Len()
			for i := 0; field.Message() != nil && i < value.List().Len(); i++ {
				n += parts(value.List().Get(i).Message())
			}
		case field.Message() != nil:
			n += 1 + parts(value.Message())
		}
	}
	return n
}

func FuzzReply(f *testing.F) {
	for _, action := range actions {
		encoded, _ := EncodeAction(filled(&filler{}, action))
		data, _ := proto.Marshal(&pb.Reply{Answers: []*pb.Answer{{Actions: []*pb.Action{encoded}}}})
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		reply := &pb.Reply{}
		counted := countParts(data, reply.ProtoReflect().Descriptor())
		err := proto.Unmarshal(data, reply)
		if decoded := parts(reply.ProtoReflect()); err == nil && counted < decoded {
			t.Errorf("counted %d parts of %d", counted, decoded)
		}
		for _, answer := range reply.Answers {
			for _, encoded := range answer.Actions {
				if action, err := DecodeAction(encoded); (action == nil) == (err == nil) {
					t.Errorf("got %v and %v", action, err)
				}
			}
		}
	})
}
