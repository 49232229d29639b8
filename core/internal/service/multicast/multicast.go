// Package multicast keeps track of who listens to which group. It reads the host's own
// listeners from the device, tells the members of them in this node's record, and gives the
// forwarding path an index of the others'.
//
// The kernel is the truth about listeners. Its IGMP and MLD reports only say when to look,
// so a lost report, or a join from before the node started, does no harm.
package multicast

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/member"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

// DefaultRate is in packets a second.
const DefaultRate = 1000

const (
	// lookEvery finds what the kernel has not reported, and lookGap spaces its reports out.
	lookEvery = 5 * time.Second
	lookGap   = 20 * time.Millisecond
	// A program that keeps joining and leaving changes the record no more often than this,
	// which leaves room for news of links.
	announceEvery = time.Second
	announceBurst = 4
)

// Options are the parts of the node that the service works with.
type Options struct {
	Group   *actor.Group
	Plane   *dataplane.Plane
	Members *member.Service
	// Joined lists the groups that the host listens to on the device.
	Joined func() ([]netip.Addr, error)
	Log    *slog.Logger
}

// Service runs only while there are groups to carry. It is safe for concurrent use.
type Service struct {
	Options
	actor       *actor.Actor[*multicastActor]
	unsubscribe func()

	reported atomic.Bool // the host's listeners may have changed
	warning  atomic.Pointer[string]

	mu      sync.Mutex // held while the plane is given a new index
	indexed *directory.Directory
}

// Start begins to carry the groups.
func Start(options Options, settings config.Multicast) *Service {
	s := &Service{Options: options}
	s.actor = actor.New(options.Group, actor.Spec[*multicastActor]{Name: "multicast", Kind: "service", New: s.newActor})
	s.unsubscribe = s.Members.Changed.Subscribe(s.actor.Wake)
	s.Set(settings)
	s.actor.Start()
	return s
}

// Set applies new settings, which hold from the next packet.
func (s *Service) Set(settings config.Multicast) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.publish(dataplane.Multicast{Groups: settings.Groups, Rate: cmp.Or(settings.Rate, DefaultRate), Reported: s.report})
	s.report()
}

func (s *Service) followMembers() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.indexed != s.Plane.Directory.Load() {
		s.publish(*s.Plane.Multicast.Load())
	}
}

func (s *Service) publish(carried dataplane.Multicast) {
	s.indexed = s.Plane.Directory.Load()
	carried.Listeners = index(&carried, s.indexed.All, s.indexed.Self)
	s.Plane.Multicast.Store(&carried)
}

func (s *Service) report() {
	s.reported.Store(true)
	s.actor.Wake()
}

// Close stops carrying, and tells the members so.
func (s *Service) Close() {
	s.unsubscribe()
	s.actor.Stop()
	s.Plane.Multicast.Store(nil)
	s.Members.Listen(nil)
}

// Warnings tells why some of the host's listeners get nothing. s may be nil.
func (s *Service) Warnings() []string {
	if s == nil {
		return nil
	}
	if warning := s.warning.Load(); warning != nil && *warning != "" {
		return []string{*warning}
	}
	return nil
}

// Listeners lists the carried groups that this node or a member in reach listens to.
func Listeners(plane *dataplane.Plane) []status.Group {
	groups, carried, members := []status.Group{}, plane.Multicast.Load(), plane.Directory.Load()
	if carried == nil {
		return groups
	}
	listeners := index(carried, members.All, nil)
	for _, group := range slices.SortedFunc(maps.Keys(listeners), netip.Addr.Compare) {
		var names []string
		for _, id := range listeners[group] {
			if members.InTouch(id) {
				names = append(names, members.NameOf(id))
			}
		}
		if slices.Sort(names); len(names) > 0 {
			groups = append(groups, status.Group{Address: group.String(), Listeners: names})
		}
	}
	return groups
}

// index names a member once for a group, however often its record does.
func index(carried *dataplane.Multicast, members []*directory.Member, except *directory.Member) map[netip.Addr][]routing.NodeID {
	listeners := map[netip.Addr][]routing.NodeID{}
	for _, m := range members {
		for _, group := range m.Listens {
			if ids := listeners[group]; m != except && carried.Lists(group) && (len(ids) == 0 || ids[len(ids)-1] != m.ID) {
				listeners[group] = append(ids, m.ID)
			}
		}
	}
	return listeners
}

// multicastActor is the service's actor.
type multicastActor struct {
	*Service
	lookedAt          time.Duration
	joined, announced []netip.Addr
	announcing        *rate.Limiter
}

func (s *Service) newActor() *multicastActor {
	a := &multicastActor{Service: s, lookedAt: clock.Now() - lookEvery, announcing: rate.NewLimiter(rate.Every(announceEvery), announceBurst)}
	// After a failure, the record may have what an earlier actor announced.
	a.announced = s.Members.Listening()
	a.joined = a.announced
	return a
}

func (a *multicastActor) Step() time.Duration {
	a.followMembers()
	return min(a.look(clock.Now()), a.announce())
}

// look reads the host's listeners if that is due.
func (a *multicastActor) look(now time.Duration) (again time.Duration) {
	period := lookEvery
	if a.reported.Load() {
		period = lookGap
	}
	if wait := a.lookedAt + period - now; wait > 0 {
		return wait
	}
	a.reported.Store(false)
	a.lookedAt = now

	joined, err := a.Joined()
	carried, warning := a.Plane.Multicast.Load(), ""
	if err != nil {
		joined, warning = slices.Clone(a.joined), fmt.Sprintf("cannot tell which multicast groups this machine listens to, so it gets no others: %v", err)
	}
	joined = slices.DeleteFunc(joined, func(group netip.Addr) bool { return !carried.Lists(group) })
	if len(joined) > directory.MaxGroups {
		warning = fmt.Sprintf("this machine listens to more than %d multicast groups, and the latest get nothing; list fewer in multicast.groups", directory.MaxGroups)
	}
	a.joined = choose(joined, a.announced)
	if before := a.warning.Swap(&warning); warning != "" && (before == nil || *before != warning) {
		a.Log.Warn(warning)
	}
	return lookEvery
}

// choose returns, in order, as many groups as a record holds. No new one displaces one that is announced.
func choose(joined, announced []netip.Addr) []netip.Addr {
	slices.SortFunc(joined, netip.Addr.Compare)
	var kept, added []netip.Addr
	for _, group := range slices.Compact(joined) {
		if _, found := slices.BinarySearchFunc(announced, group, netip.Addr.Compare); found {
			kept = append(kept, group)
		} else {
			added = append(added, group)
		}
	}
	kept = append(kept, added[:min(len(added), directory.MaxGroups-len(kept))]...)
	slices.SortFunc(kept, netip.Addr.Compare)
	return kept
}

func (a *multicastActor) announce() (again time.Duration) {
	if slices.Equal(a.joined, a.announced) {
		return actor.Never
	}
	if !a.announcing.Allow() {
		return announceEvery / 4
	}
	a.announced = a.joined
	a.Members.Listen(a.announced)
	return actor.Never
}
