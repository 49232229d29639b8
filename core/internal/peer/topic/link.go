package topic

import (
	"fmt"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/link"
)

const (
	maxTopics = 128
	maxName   = 64

	// MessageCost is what each message counts as, beyond its bytes.
	MessageCost = 64
	// window is what a sender may have under way. The last message may overshoot it.
	window = 256 << 10
	// maxInbox is reached only by a neighbour that does not keep to its credit.
	maxInbox = 4 << 20
	// A neighbour that gives no credit stops reading its whole link when a topic
	// passes 512 KiB a second, so each stays below that.
	rateWithoutCredit = 448 << 10
)

// Conn is the stream of a link.
type Conn interface {
	Send(message []byte)
	HasRoom(then link.Waker) bool
}

// Config makes a [Link].
type Config struct {
	Conn Conn
	// Name and Endpoints are the neighbour's.
	Name      string
	Endpoints []string
	// Credits says that the neighbour has announced flow control.
	Credits bool
	// Overflowed tells why a topic starts afresh. It must not block.
	Overflowed func(why string)
}

// Link is the topics on one link. Its lock owns all that the link's reader and
// the topics' actors share.
type Link struct {
	mux    *Mux
	config Config
	since  time.Time

	mu      sync.Mutex
	offered map[string]uint64   // the other end's topics, and their epochs
	opened  map[uint64]*opening // ours, by epoch
	epochs  uint64
	flows   map[string]*flow
	owing   map[uint64]debt // by the other end's epoch
}

// opening is this end of a topic on one link, from one Open to the next.
type opening struct {
	topic *Topic
	epoch uint64

	inbox      [][]byte
	inboxCost  int
	taken      int // the cost of what has left the inbox, and is not credited yet
	overflowed bool
}

// flow is what one topic has under way. It spans epochs, so that starting afresh
// puts no more on a slow link.
type flow struct {
	unpaid int
	waiter link.Waker
	pace   *rate.Limiter // in place of credit
}

// debt is the part of a flow that went to one epoch.
type debt struct {
	flow *flow
	cost int
}

// NewLink returns a link on which no topic is open.
func (m *Mux) NewLink(config Config) *Link {
	return &Link{
		mux: m, config: config, since: time.Now(),
		offered: map[string]uint64{}, opened: map[uint64]*opening{}, flows: map[string]*flow{}, owing: map[uint64]debt{},
	}
}

// Handle takes a message from the other end, and ignores one that is not about
// topics. It never blocks. An error ends the link.
func (l *Link) Handle(message *wirepb.Link) error {
	switch body := message.GetBody().(type) {
	case *wirepb.Link_Open:
		defer l.mux.changed()
		return l.offer(body.Open.GetTopic(), body.Open.GetEpoch())
	case *wirepb.Link_Data:
		l.deliver(body.Data.GetEpoch(), body.Data.GetData())
	case *wirepb.Link_Credit:
		l.repay(body.Credit.GetEpoch(), int(min(body.Credit.GetBytes(), maxInbox)))
	}
	return nil
}

func (l *Link) send(message *wirepb.Link) { l.config.Conn.Send(wirepb.Marshal(message)) }

func (l *Link) sendOpen(name string, epoch uint64) {
	l.send(&wirepb.Link{Body: &wirepb.Link_Open{Open: &wirepb.Open{Topic: name, Epoch: epoch}}})
}

func (l *Link) sendCredit(epoch uint64, cost int) {
	if l.config.Credits && cost > 0 {
		l.send(&wirepb.Link{Body: &wirepb.Link_Credit{Credit: &wirepb.Credit{Epoch: epoch, Bytes: uint32(cost)}}})
	}
}

func (l *Link) offer(name string, epoch uint64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.offered[name] = epoch; epoch == 0 {
		delete(l.offered, name)
	}
	if len(l.offered) > maxTopics || len(name) > maxName {
		return fmt.Errorf("it passed the limit of %d topics, each named in %d bytes", maxTopics, maxName)
	}
	if o := l.openingOf(name); o != nil {
		l.discard(o) // it came from the opening before
	}
	return nil
}

func (l *Link) offers(name string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.offered[name] != 0
}

func (l *Link) deliver(epoch uint64, data []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch o, cost := l.opened[epoch], len(data)+MessageCost; {
	case o == nil || o.overflowed || len(data) > routing.MaxMessage:
		l.sendCredit(epoch, cost)
	case o.inboxCost+cost > maxInbox:
		l.discard(o)
		l.sendCredit(epoch, cost)
		l.overflow(o, fmt.Sprintf("%s sent %d MiB more on %s than this node has taken", l.config.Name, maxInbox>>20, o.topic.name))
	default:
		o.inbox, o.inboxCost = append(o.inbox, data), o.inboxCost+cost
		o.topic.owner.Wake()
	}
}

// overflow has the topic's next Sync open it anew. The caller holds mu.
func (l *Link) overflow(o *opening, why string) {
	o.overflowed = true
	l.config.Overflowed(why)
	l.mux.changed()
}

// discard empties an inbox. The caller holds mu.
func (l *Link) discard(o *opening) {
	l.sendCredit(o.epoch, o.taken+o.inboxCost)
	o.inbox, o.inboxCost, o.taken = nil, 0, 0
}

// take returns the next message that belongs to a pair of openings.
func (l *Link) take(p pair) (data []byte, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	o := p.ours
	if len(o.inbox) == 0 || l.offered[o.topic.name] != p.theirs {
		return nil, false
	}
	data, o.inbox[0] = o.inbox[0], nil
	o.inbox, o.inboxCost, o.taken = o.inbox[1:], o.inboxCost-len(data)-MessageCost, o.taken+len(data)+MessageCost
	if o.taken >= window/4 {
		l.sendCredit(o.epoch, o.taken)
		o.taken = 0
	}
	return data, true
}

func (l *Link) repay(epoch uint64, cost int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	d, owed := l.owing[epoch]
	if !owed {
		return
	}
	cost = min(cost, d.cost)
	d.cost, d.flow.unpaid = d.cost-cost, d.flow.unpaid-cost
	if l.owing[epoch] = d; d.cost == 0 {
		delete(l.owing, epoch)
	}
	if d.flow.waiter != nil {
		d.flow.waiter.Wake()
		d.flow.waiter = nil
	}
}

// flowOf needs mu.
func (l *Link) flowOf(name string) *flow {
	if l.flows[name] == nil {
		l.flows[name] = &flow{pace: rate.NewLimiter(rateWithoutCredit, rateWithoutCredit)}
	}
	return l.flows[name]
}

// hasRoom reports whether a topic is within its window. If not, its owner is woken
// once it is.
func (l *Link) hasRoom(t *Topic) bool {
	if !l.config.Credits {
		return l.config.Conn.HasRoom(t.owner)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	f := l.flowOf(t.name)
	if f.unpaid >= window {
		f.waiter = t.owner
	}
	return f.unpaid < window
}

// put sends a message and returns zero, or else returns how long to wait.
func (l *Link) put(p pair, data []byte) (wait time.Duration) {
	if !l.hasRoom(p.ours.topic) {
		return actor.Never
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch f, cost := l.flowOf(p.ours.topic.name), len(data)+MessageCost; {
	case l.opened[p.ours.epoch] != p.ours || p.ours.overflowed:
		return actor.Never // the next Sync drops the queue
	case l.config.Credits:
		f.unpaid += cost
		l.owing[p.theirs] = debt{f, l.owing[p.theirs].cost + cost}
	case !f.pace.AllowN(time.Now(), cost):
		return time.Millisecond + time.Duration(max(float64(cost)-f.pace.Tokens(), 0)/rateWithoutCredit*float64(time.Second))
	}
	l.send(&wirepb.Link{Body: &wirepb.Link_Data{Data: &wirepb.Data{Epoch: p.theirs, Data: data}}})
	return 0
}

// join opens a topic, unless it has an opening that will do, and pairs that with
// the other end's.
func (l *Link) join(t *Topic, o *opening) pair {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case o != nil && l.opened[o.epoch] != o:
		return pair{ours: o} // it has been withdrawn
	case o == nil || o.overflowed:
		l.close(t.name)
		l.epochs++
		o = &opening{topic: t, epoch: l.epochs}
		l.opened[o.epoch] = o
		l.sendOpen(t.name, o.epoch)
	}
	return pair{l, o, l.offered[t.name]}
}

func (l *Link) withdraw(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.close(name) {
		l.sendOpen(name, 0)
	}
}

// close drops our opening of a topic, if there is one. The caller holds mu.
func (l *Link) close(name string) bool {
	o := l.openingOf(name)
	if o != nil {
		l.discard(o)
		delete(l.opened, o.epoch)
	}
	return o != nil
}

// openingOf needs mu.
func (l *Link) openingOf(name string) *opening {
	for _, o := range l.opened {
		if o.topic.name == name {
			return o
		}
	}
	return nil
}
