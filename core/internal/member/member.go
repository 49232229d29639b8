// Package member runs the members channel. It publishes this node's record, and
// turns all the records into the directory that the rest of the node reads.
package member

import (
	"bytes"
	"log/slog"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/throttle"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/gossip"
	"github.com/plait-mesh/plait/core/internal/gossip/replica"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	// A node's record changes at once, but not more often than this for long.
	publishEvery = 250 * time.Millisecond
	publishBurst = 8
	// forgetAfter is how long a member that no link reaches stays known.
	forgetAfter = 5 * time.Minute
	// clockEvery is how often the wall clock is read for expiry. A timer set to
	// the moment of expiry would miss a step of the clock.
	clockEvery = time.Second
)

// Service is safe for concurrent use.
type Service struct {
	// Changed fires after the plane has a new directory.
	Changed actor.Signal

	options gossip.Options
	links   *peer.Manager
	plane   *dataplane.Plane
	channel *gossip.Channel
	actor   *actor.Actor[*memberActor]

	version string

	mu                sync.Mutex
	policy            *directory.Policy
	screen            Screen
	departures        map[routing.NodeID]Departure
	strategies, needs []string
	authority         []byte
	listens           []netip.Addr
	clients           []netip.Prefix
	router            directory.Router
	choices           directory.Choices
}

// New gives the plane a directory with only this node in it.
func New(group *actor.Group, options gossip.Options, links *peer.Manager, plane *dataplane.Plane, version string) *Service {
	c := &Service{options: options, links: links, plane: plane, version: version, policy: &directory.Policy{}, departures: map[routing.NodeID]Departure{}}
	c.actor = actor.New(group, actor.Spec[*memberActor]{Name: "members", Kind: "service", New: c.newActor})
	c.channel = gossip.New(options, "members", c.actor.Wake)
	links.Changed.Subscribe(c.actor.Wake)
	options.Verifier.Changed.Subscribe(c.actor.Wake)
	plane.Directory.Store(directory.New(c.self(), nil, directory.Choices{}))
	c.actor.Start()
	return c
}

// Close stops the actors.
func (c *Service) Close() {
	c.actor.Stop()
	c.channel.Close()
}

// Announce sets the strategies in the config, and the others that traffic follows.
func (c *Service) Announce(strategies, needs []string) {
	c.mu.Lock()
	c.strategies, c.needs = strategies, needs
	c.mu.Unlock()
	c.actor.Wake()
}

// ReportPolicy sets what the node's record says of the policy.
func (c *Service) ReportPolicy(report *directory.Policy) {
	c.mu.Lock()
	changed := !reflect.DeepEqual(c.policy, report)
	c.policy = report
	c.mu.Unlock()
	if changed {
		c.actor.Wake()
	}
}

// Screen sees all the records before each new directory. Unless it admits them, that has
// only the members that the last one had. It is asked again when a member
// comes, goes or says something new of the policy, and at any change while one is withheld.
type Screen func(self *directory.Member, others map[routing.NodeID]*directory.Member) (admit bool)

// Screen sets the one screen.
func (c *Service) Screen(screen Screen) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.screen = screen
}

// SetAuthority sets the proof that the node serves a CA's folder, or nil.
func (c *Service) SetAuthority(proof []byte) {
	c.mu.Lock()
	c.authority = proof
	c.mu.Unlock()
	c.actor.Wake()
}

// Choose sets which of other members' subnets and exits the node takes.
func (c *Service) Choose(choices directory.Choices) {
	c.mu.Lock()
	c.choices = choices
	c.mu.Unlock()
	c.actor.Wake()
}

// SetRouter sets what the node's record says of its own subnets and exit.
func (c *Service) SetRouter(router directory.Router) {
	c.mu.Lock()
	changed := !reflect.DeepEqual(c.router, router)
	c.router = router
	c.mu.Unlock()
	if changed {
		c.actor.Wake()
	}
}

// Wake has the service look at the node's shortcuts again.
func (c *Service) Wake() { c.actor.Wake() }

// Warnings names the members that have a clone, and the subnets and exits that are not served.
func (c *Service) Warnings() (warnings []string) {
	for _, id := range c.channel.Contested() {
		warnings = append(warnings, peer.CloneWarning(c.plane.Directory.Load().NameOf(id)))
	}
	return append(warnings, c.plane.Directory.Load().Warnings()...)
}

func (c *Service) self() *directory.Member {
	own := c.options.Verifier.Credentials()
	self := &directory.Member{
		Remote:      c.plane.Identity.Remote(),
		Certificate: own.Certificate,
		CAs:         own.Trust.Issuers(),
		Endpoints:   c.links.Endpoints(),
		Neighbours:  c.links.Neighbours(),
		NoRelay:     c.plane.NoRelay.Load(),
		Marks:       true,
		Surveys:     true,
		Version:     c.version,
		Shortcuts:   c.plane.Shortcuts(),
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	self.Strategies, self.Needs, self.Policy = c.strategies, c.needs, c.policy
	self.Authority, self.Router, self.Listens = c.authority, c.router, c.listens
	self.Clients = c.clients
	return self
}

// memberActor is the service's actor.
type memberActor struct {
	*Service
	log    *slog.Logger
	others map[routing.NodeID]*directory.Member
	lost   map[routing.NodeID]time.Duration // when each went out of reach
	// revised has those whose records the directory lacks. It is nil if the directory
	// must be made anew: a member has come, gone or been withheld, or the screen may care.
	revised map[routing.NodeID]*directory.Member

	indexed, published []byte // our record, in the directory and on the channel
	stale              bool   // the directory is behind
	indexing           throttle.Throttle
	publishing         *rate.Limiter
}

func (c *Service) newActor() *memberActor {
	c.channel.Replay()
	return &memberActor{
		Service:    c,
		log:        c.options.Log,
		others:     map[routing.NodeID]*directory.Member{},
		publishing: rate.NewLimiter(rate.Every(publishEvery), publishBurst),
	}
}

func (c *memberActor) Step() time.Duration {
	c.options.Verifier.Tick()
	now, self := clock.Now(), c.self()
	record := self.Record()
	c.mu.Lock()
	choices := c.choices
	c.mu.Unlock()

	last := c.plane.Directory.Load()
	was, rechosen := last.Self, !slices.Equal(choices.Declined, last.Declined) || !slices.Equal(choices.Via, last.Via)
	c.stale = c.merge() || c.stale || rechosen || !bytes.Equal(record, c.indexed) || self.Certificate != was.Certificate || !maps.Equal(self.Shortcuts, was.Shortcuts)
	again := min(clockEvery, c.publish(record))
	if c.stale {
		if wait := c.indexing.Wait(now, len(c.others)); wait > 0 {
			return min(again, wait)
		}
		c.indexed, c.stale = record, false
		next := c.index(last, self, choices)
		if !next.SameTouch(last) {
			c.noteDepartures(last, next, now)
			c.noteLost(next, now)
		}
		c.plane.Directory.Store(next)
		c.Changed.Notify()
	}
	for id, since := range c.lost {
		if now-since >= forgetAfter {
			c.channel.Forget(id)
		}
	}
	return again
}

// index makes the next directory, from the last if it can.
func (c *memberActor) index(last *directory.Directory, self *directory.Member, choices directory.Choices) *directory.Directory {
	revised := c.revised
	c.revised = map[routing.NodeID]*directory.Member{}
	if revised != nil && reflect.DeepEqual(self.Policy, last.Self.Policy) && slices.Equal(self.CAs, last.Self.CAs) {
		if next := last.Revise(self, revised, choices); next != nil {
			return next
		}
	}
	admitted := c.admitted(self)
	if len(admitted) < len(c.others) {
		c.revised = nil
	}
	return directory.New(self, admitted, choices)
}

func (c *memberActor) admitted(self *directory.Member) map[routing.NodeID]*directory.Member {
	c.mu.Lock()
	screen := c.screen
	c.mu.Unlock()
	if screen == nil || screen(self, c.others) {
		return c.others
	}
	known, last := maps.Clone(c.others), c.plane.Directory.Load()
	maps.DeleteFunc(known, func(id routing.NodeID, _ *directory.Member) bool { return last.ByID(id) == nil })
	return known
}

// publish puts our record on the channel if it is new, or else returns how soon it may.
func (c *memberActor) publish(record []byte) (again time.Duration) {
	if !bytes.Equal(record, c.published) {
		if !c.publishing.Allow() {
			return publishEvery / 4
		}
		c.published = record
		c.channel.Publish(record)
	}
	return actor.Never
}

// merge takes in the records that have changed, and reports whether any had.
func (c *memberActor) merge() bool {
	changes := c.channel.Changes()
	for _, change := range changes {
		before, after := c.others[change.Node], c.parse(change)
		if c.others[change.Node] = after; after == nil {
			delete(c.others, change.Node)
		}
		if before == nil || after == nil {
			c.revised = nil
			continue
		}
		if c.probeLost(before, after); !reflect.DeepEqual(before.Policy, after.Policy) {
			c.revised = nil
		} else if c.revised != nil {
			c.revised[change.Node] = after
		}
	}
	return len(changes) > 0
}

// parse returns nil for a record that is gone, or of no use.
func (c *memberActor) parse(change replica.Change) *directory.Member {
	if change.Gone {
		return nil
	}
	certificate, err := c.options.Verifier.Author(change.Proof)
	if err != nil {
		return nil // it has lapsed since the channel took it
	}
	member, err := directory.Parse(certificate, change.Data)
	if err != nil {
		c.log.Warn("member's record refused", "member", certificate.Name, "error", err)
	}
	return member
}

// probeLost checks our own links to the nodes that a member has just lost or
// come to suspect. If one of them has died, its idle links so fail as quickly as its busy ones.
func (c *memberActor) probeLost(before, after *directory.Member) {
	for id, was := range before.Neighbours {
		if is, kept := after.Neighbours[id]; kept && (is.Rank != directory.Suspect || was.Rank == directory.Suspect) {
			continue
		}
		if id == c.plane.Identity.ID {
			c.links.ProbeNow(after.ID)
		} else {
			c.links.ProbeNow(id)
		}
	}
}

func (c *memberActor) noteLost(d *directory.Directory, now time.Duration) {
	lost := map[routing.NodeID]time.Duration{}
	for id := range c.others {
		if d.InTouch(id) {
			continue
		}
		since, known := c.lost[id]
		if !known {
			since = now
		}
		lost[id] = since
	}
	c.lost = lost
}
