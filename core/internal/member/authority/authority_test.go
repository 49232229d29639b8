package authority

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/transport/identity"
)

func memberWith(id routing.NodeID) *directory.Member {
	return &directory.Member{Remote: keys.Remote{ID: id}}
}

// bench is the serving end of calls, whose tasks wait until they are run.
type bench struct {
	*calls
	tasks []func()
	sent  []*wirepb.Call
}

func newBench() *bench {
	b := &bench{}
	b.calls = newCalls(func(_ *directory.Member, part *wirepb.Call) { b.sent = append(b.sent, part) },
		func(_ string, task func()) bool { b.tasks = append(b.tasks, task); return true },
		func(r *enrolpb.Request) *enrolpb.Answer { return &enrolpb.Answer{Cas: r.GetFetch()} })
	return b
}

func fetchParts(id uint64, size int) []*wirepb.Call {
	return split(id, false, &enrolpb.Request{Body: &enrolpb.Request_Fetch{Fetch: bytes.Repeat([]byte{7}, size)}})
}

func TestARepeatedCallIsServedOnceAndAnsweredAgain(t *testing.T) {
	b, parts := newBench(), fetchParts(1, 2500)
	for _, i := range []int{2, 2, 0, 1, 0, 1, 2} {
		b.receive(memberWith(1), parts[i])
	}
	if len(b.tasks) != 1 {
		t.Fatalf("it is served %d times", len(b.tasks))
	}
	b.tasks[0]()
	b.receive(memberWith(1), parts[0])
	if len(b.sent) != 6 || len(b.tasks) != 1 {
		t.Errorf("%d parts of answers went out", len(b.sent))
	}
}

func TestOneMembersCallsAreBounded(t *testing.T) {
	b := newBench()
	for id := range uint64(1000) {
		b.receive(memberWith(1), fetchParts(id, 10)[0])
		b.receive(memberWith(2), fetchParts(id, 5000)[0]) // never completed
	}
	b.receive(memberWith(3), fetchParts(1, 10)[0])
	if len(b.tasks) != maxIncoming+1 || len(b.incoming[2]) != maxIncoming {
		t.Errorf("%d calls are served, and %d kept for one member", len(b.tasks), len(b.incoming[2]))
	}
	for _, task := range b.tasks {
		task()
	}
	if b.expire(clock.Now() + callLife); len(b.incoming) > 0 {
		t.Errorf("calls of %d members are left", len(b.incoming))
	}
}

func FuzzCalls(f *testing.F) {
	parts := fetchParts(1, 1500)
	f.Add(wirepb.Marshal(parts[0]), wirepb.Marshal(parts[1]))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		b := newBench()
		b.outgoing[1] = &outgoing{to: 1, complete: make(chan []byte, 1)}
		for _, data := range [][]byte{first, second, first, second} {
			if part := (&wirepb.Call{}); proto.Unmarshal(data, part) == nil {
				b.receive(memberWith(1), part)
			}
		}
		if len(b.tasks) > 2 {
			t.Errorf("two parts are served %d times", len(b.tasks))
		}
	})
}

func TestOnlyTheCAsKeyMakesAnAuthority(t *testing.T) {
	ca, err := identity.NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	self, others := memberWith(1), map[routing.NodeID]*directory.Member{}
	self.Shortcuts = map[routing.NodeID]bool{}
	var own, last *identity.Credentials
	for _, name := range []string{"self", "true", "copier", "pretender"} {
		if last, err = ca.Enroll(identity.Request{Name: name}); err != nil {
			t.Fatal(err)
		}
		m := memberWith(routing.NodeID(last.Certificate.ID))
		if m.Certificate = last.Certificate; name == "self" {
			self.Certificate, own = m.Certificate, last
			continue
		}
		others[m.ID], self.Shortcuts[m.ID] = m, true
	}
	others[2].Authority = enrol.SignAuthority(ca.Key(), others[2].Certificate.PublicKey)
	others[3].Authority = others[2].Authority
	others[4].Authority = enrol.SignAuthority(last.Key, last.Certificate.PublicKey)
	s := &Service{Options: Options{Verifier: trust.New(own, time.Now), Directory: func() *directory.Directory { return directory.New(self, others, directory.Choices{}) }}}
	if found := s.authorities(); len(found) != 1 || found[0].Name() != "true" {
		t.Errorf("it finds %d authorities", len(found))
	}
}
