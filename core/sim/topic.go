package sim

import "time"

// topic numbers what two twins say over a link: the members channel, and then the
// channel and the messages of each strategy.
type topic uint8

const membersTopic topic = 0

func channelTopic(strategy int) topic  { return topic(1 + 2*strategy) }
func strategyTopic(strategy int) topic { return topic(2 + 2*strategy) }

func (t topic) strategy() int   { return int(t-1) / 2 }
func (t topic) isChannel() bool { return t == membersTopic || t%2 == 1 }

// twin is what speaks on a topic at one node.
type twin interface {
	linkUp(*end)
	linkDown(*end)
	receive(*task)
}

// twin returns nil if the node has none for that topic.
func (x *node) twin(t topic) twin {
	if t == membersTopic {
		return x.records
	}
	switch h := x.hostOf(t.strategy()); {
	case h == nil:
		return nil
	case t.isChannel():
		return h.channel
	default:
		return h
	}
}

// openings are the epochs in which the two ends have a topic open, or zero. The topic
// is up while both have, and no message crosses from one epoch to the next.
type openings struct{ ours, theirs uint32 }

func (o openings) up() bool { return o.ours != 0 && o.theirs != 0 }

// setOpenings tells the topic's twin what has changed.
func (e *end) setOpenings(t topic, is openings) {
	was := e.topics[t]
	if was == is {
		return
	}
	if e.topics[t] = (openings{}); was.up() {
		e.from.twin(t).linkDown(e)
	}
	if e.topics[t] = is; is.up() {
		e.from.twin(t).linkUp(e)
	}
	if n := e.from.net; was.up() || is.up() {
		n.linkedAt = n.now
	}
}

// offer opens or withdraws a topic at this end, and tells the other.
func (e *end) offer(t topic, open bool) {
	o := e.topics[t]
	if open == (o.ours != 0) {
		return
	}
	if o.ours = 0; open {
		e.epochs++
		o.ours = e.epochs
	}
	e.transmit(task{kind: taskOpen, topic: t, epoch: o.ours}, openSize)
	e.setOpenings(t, o)
}

// send passes a message, which weighs size bytes, to the twin at the other end.
func (e *end) send(t topic, data []byte, size int) {
	if t != membersTopic {
		e.from.net.bytes += uint64(size + messageOverhead)
	}
	e.transmit(task{kind: taskMessage, topic: t, epoch: e.topics[t].theirs, data: data}, size)
}

func (e *end) transmit(t task, size int) {
	n := e.from.net
	t.end, size = e, size+messageOverhead
	e.backlog++
	e.bytes += len(t.data)
	n.load.inFlight += len(t.data)
	if e.backlog > maxLinkBacklog || e.bytes > maxLinkBytes {
		n.flood("node %q has %d messages with %d MiB on their way to node %q", e.from.name(), e.backlog, e.bytes>>20, e.to.name())
	}
	if e.path != nil {
		before := n.wireBytes
		if e.write(t, size); t.topic != membersTopic {
			n.strategyWireBytes += n.wireBytes - before
		}
		return
	}
	delay := e.wire.delay + n.jitter()
	if n.options.Loss > 0 {
		delay += n.retransmit(size, max(minRetransmit, 3*e.wire.delay))
	}
	e.dispatch(t, n.now+delay)
}

func (n *Network) jitter() time.Duration {
	if n.options.Jitter == 0 {
		return 0
	}
	return time.Duration(n.random.Int64N(int64(n.options.Jitter) + 1))
}

// dispatch has a message arrive at a time, or else behind the one before it.
func (e *end) dispatch(t task, at time.Duration) {
	e.lastArrival = max(e.lastArrival, at)
	t.at = e.lastArrival
	e.from.net.queue.push(t)
}

// retransmit counts the bytes that loss adds to a message on an ideal link, and returns the wait.
func (n *Network) retransmit(size int, timeout time.Duration) (wait time.Duration) {
	for ; size > 0; size -= segmentSize {
		lost := n.losses(n.options.Loss, maxRetransmits)
		n.bytes += uint64(lost * min(size, segmentSize))
		wait = max(wait, timeout<<lost-timeout)
	}
	return wait
}

// losses draws how often in a row something is lost.
func (n *Network) losses(loss float64, most int) (lost int) {
	for lost < most && loss > 0 && n.random.Float64() < loss {
		lost++
	}
	return lost
}

// forget takes a message out of the counts of those in flight.
func (e *end) forget(t *task) {
	e.backlog--
	e.bytes -= len(t.data)
	e.from.net.load.inFlight -= len(t.data)
}

// takes reports whether a message is for the opening that this end has now.
func (e *end) takes(t *task) bool {
	o := e.topics[t.topic]
	return !e.down && o.up() && o.ours == t.epoch
}

func (n *Network) arrive(t *task) {
	t.end.forget(t)
	switch e := t.end.back; {
	case t.kind == taskOpen && !e.down:
		if c, isChannel := e.from.twin(t.topic).(*channel); isChannel && t.epoch != 0 {
			c.need()
		}
		e.setOpenings(t.topic, openings{e.topics[t.topic].ours, t.epoch})
	case t.kind == taskMessage && e.takes(t):
		e.from.twin(t.topic).receive(t)
	}
}
