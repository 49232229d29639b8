package strategy

import (
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/strategy/rehearsal"
	"github.com/plait-mesh/plait/core/routing"
)

// World returns what a strategy would be told if it started now, with every neighbour
// taken to run it. There are records only if it runs already.
func (r *Set) World(name string) rehearsal.World {
	// The links come first, so that the directory is no older.
	w := rehearsal.World{Self: r.options.Plane.Identity.ID, Links: r.options.Channels.Topics.Usable()}
	w.Members = memberEvents(r.options.Plane.Directory.Load())
	if s, err := r.find(name); err == nil {
		w.Records = s.channel.Records()
	}
	return w
}

func memberEvents(members *directory.Directory) []routing.MemberChanged {
	list := make([]routing.MemberChanged, len(members.All))
	for i, m := range members.All {
		list[i] = routing.MemberChanged{Node: m.ID, Name: m.Name(), Groups: m.Certificate.Groups}
	}
	return list
}
