// Package resolved tells systemd-resolved which names to look up through an interface.
//
// It trusts no memory of what it said. Each pass reads the interface's settings over
// D-Bus, and makes them anew if they differ. So one path serves a start, a reload, a
// restart of resolved or of the bus, and another program's meddling.
package resolved

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
)

// MaxDomains is how many resolved takes for one interface, search and routing together.
const MaxDomains = 256

// Root is the routing domain that draws every name which has no longer match.
const Root = "."

const (
	// passTimeout bounds a pass, and closeTimeout the last one.
	passTimeout  = 4 * time.Second
	closeTimeout = 2 * time.Second
	// setTimeout is how long a reload waits for one.
	setTimeout = 2 * time.Second
	// A failed pass is tried again after minPause, doubling to maxPause.
	minPause = 100 * time.Millisecond
	maxPause = 5 * time.Second
	// resyncEvery catches what resolved changes without a word.
	resyncEvery = 10 * time.Second
)

// Settings are what resolved is to know of the interface. With no servers, that is nothing.
type Settings struct {
	Servers []netip.AddrPort
	// Names under any of these domains go to Servers. Those in Search also complete bare
	// names. They are in lower case, and all but [Root] have no final dot.
	Search, Routing []string
	// DefaultRoute has Servers asked, beside others, for names that no domain draws.
	DefaultRoute bool
}

// Client keeps one interface's settings in resolved. Its methods are safe for concurrent use.
type Client struct {
	name     string
	log      *slog.Logger
	actor    *actor.Actor[*clientActor]
	settings atomic.Pointer[Settings]
	started  atomic.Bool
	stale    atomic.Bool            // resolved's cache is to be flushed
	warning  atomic.Pointer[string] // nil before the first pass
	// marked says that resolved may hold settings of this node's, from this run or a killed one.
	marked atomic.Bool
}

// New returns a client for an interface of this network namespace. It does nothing before Start.
func New(group *actor.Group, name string, log *slog.Logger) *Client {
	c := &Client{name: name, log: log}
	c.settings.Store(new(Settings))
	c.actor = actor.New(group, actor.Spec[*clientActor]{Name: "resolver", Kind: "service", New: func() *clientActor { return &clientActor{Client: c} }})
	return c
}

// Set replaces the settings, which the caller must not change afterwards. After Start it waits
// for a pass, though briefly, so that the command which follows a reload finds the names.
func (c *Client) Set(settings Settings) {
	c.settings.Store(&settings)
	c.actor.Wake()
	if c.started.Load() {
		ctx, cancel := context.WithTimeout(context.Background(), setTimeout)
		defer cancel()
		_, _ = actor.Ask(ctx, c.actor, (*clientActor).Step) // the pass goes on, and reports for itself
	}
}

// Flush has resolved forget the answers that it has cached.
func (c *Client) Flush() {
	c.stale.Store(true)
	c.actor.Wake()
}

// Wake is for when the interface may have been made anew, which resolved does not announce.
func (c *Client) Wake() { c.actor.Wake() }

// Start makes the first pass before it returns, so that a node which says it is ready has its names.
func (c *Client) Start() {
	if len(c.settings.Load().Servers) > 0 {
		first := clientActor{Client: c}
		first.Step()
		first.Stop()
	}
	c.actor.Start()
	c.started.Store(true)
}

// Close withdraws the settings, which would otherwise stay on an interface that outlives the node.
func (c *Client) Close() {
	c.actor.Stop()
	if !c.marked.Load() {
		return
	}
	last := clientActor{Client: c}
	defer last.Stop()
	if err := last.pass(Settings{}, closeTimeout); err != nil && !isAbsence(err) {
		c.log.Warn("cannot withdraw from systemd-resolved", "interface", c.name, "error", err)
	}
}

// Warnings tells why a resolved that runs does not have the settings.
func (c *Client) Warnings() []string {
	if warning := c.warning.Load(); warning != nil && *warning != "" {
		return []string{*warning}
	}
	return nil
}

// clientActor keeps resolved's settings as the client wants them.
type clientActor struct {
	*Client
	bus           *bus // nil while there is no connection
	looked        bool // for what a killed daemon left
	nextAt, pause time.Duration
	last          *Settings // of the last pass
}

func (k *clientActor) Step() time.Duration {
	settings := k.settings.Load()
	wanted := len(settings.Servers) > 0
	if !wanted && !k.marked.Load() && k.looked {
		k.report("")
		k.Stop()
		return actor.Never
	}
	if wait := k.nextAt - clock.Now(); wait > 0 && settings == k.last {
		return wait
	}
	err := k.pass(*settings, passTimeout)
	k.looked, k.last, k.nextAt = true, settings, clock.Now()+minPause
	switch {
	case err == nil || isAbsence(err):
		k.report("")
	case wanted || k.marked.Load():
		k.report(explain(k.name, err))
	}
	if wanted && (err == nil || errors.Is(err, errNotRunning) || errors.Is(err, errForeign)) {
		k.pause = 0
		return resyncEvery
	}
	k.pause = min(max(2*k.pause, minPause), maxPause)
	return k.pause
}

func (k *clientActor) report(warning string) {
	// The node logs the first warnings itself, once it has started.
	if before := k.warning.Swap(&warning); before != nil && *before != warning && warning != "" {
		k.log.Warn(warning)
	}
}

// pass connects if it must, and brings resolved into line.
func (k *clientActor) pass(settings Settings, timeout time.Duration) (err error) {
	deadline := time.Now().Add(timeout)
	if k.bus != nil && !k.bus.conn.Connected() {
		k.Stop()
	}
	if k.bus == nil {
		if k.bus, err = connect(deadline, k.actor.Wake); err != nil {
			return err
		}
	}
	return k.bus.until(deadline, func() error { return k.reconcile(settings) })
}

func (k *clientActor) reconcile(settings Settings) error {
	link, err := k.bus.link(k.name)
	if err != nil {
		return err
	}
	have, err := link.read()
	if err != nil {
		return err
	}
	k.marked.Store(have.marked())
	switch want := stateOf(settings); {
	case len(settings.Servers) == 0 && !have.marked(): // what is there is somebody else's
		return nil
	case len(settings.Servers) == 0:
		err = link.revert()
		k.marked.Store(err != nil)
		return err
	case !have.equal(want):
		err = link.write(want)
		if k.marked.Store(have.marked() || !refused(err)); err != nil {
			return err
		}
		k.log.Info("registered with systemd-resolved", "interface", k.name, "servers", settings.Servers)
	}
	if k.stale.Swap(false) {
		_ = link.flush() // the answers expire soon enough by themselves
	}
	return nil
}

// Stop ends the connection.
func (k *clientActor) Stop() {
	if k.bus != nil {
		k.bus.close()
		k.bus = nil
	}
}
