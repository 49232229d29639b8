package tree

import (
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	maxDepth = routing.MaxHops
	maxHeld  = 256 // former roots remembered
)

// hello is a node's place in the election, as it tells all its neighbours.
type hello struct {
	root   routing.NodeID
	epoch  serial // only the root raises it
	depth  uint32
	parent routing.NodeID
	wish   wish
}

// wish asks a root, unless that is Nobody, to raise its epoch.
type wish struct {
	root  routing.NodeID
	epoch serial
}

// standing is the best place that this node has had under one root.
type standing struct {
	root  routing.NodeID
	epoch serial
	depth uint32
	used  time.Duration
}

// bar says which epoch a neighbour must reach before it can be our parent, if
// it cannot be now. Within an epoch no node moves away from the root. So it
// never takes the word of its own descendants, and a dead root is dropped
// instead of being passed round at ever greater depths.
func (n *node) bar(offer hello) (serial, bool) {
	for _, s := range slices.Backward(n.held) {
		if s.root == offer.root {
			fit := offer.epoch.beats(s.epoch) || offer.epoch == s.epoch && offer.depth < s.depth
			return s.epoch + 1, !fit
		}
	}
	return 0, false
}

// elect follows the lowest root, by the shallowest neighbour, and among those
// by the lowest id.
func (n *node) elect() {
	for _, l := range n.links {
		if w := l.hello.wish; w.root == n.self && w.epoch.beats(n.epoch) {
			n.epoch = w.epoch
		}
	}
	next, candidate := hello{root: n.self, epoch: n.epoch}, routing.Nobody
	var barred wish
	for _, l := range n.links {
		offer := l.hello
		better := offer.root < next.root || offer.root == next.root && offer.depth+1 < next.depth
		if !better || offer.root == routing.Nobody || offer.depth == maxDepth {
			continue
		}
		if epoch, is := n.bar(offer); !is {
			next, candidate = hello{root: offer.root, epoch: offer.epoch, depth: offer.depth + 1}, l.Neighbour
		} else if barred.root == routing.Nobody || offer.root < barred.root {
			barred = wish{offer.root, epoch}
		}
	}
	next.parent, next.wish = n.hello.parent, barred
	if barred.root == routing.Nobody || barred.root >= next.root {
		next.wish = n.relayedWish(next)
	}

	if candidate != n.candidate || next.root != n.hello.root {
		n.candidate = candidate
		n.emit(routing.SetTimer{Timer: settleTimer, After: n.settle})
	}
	if next != n.hello {
		n.hold(n.hello)
		n.hold(next)
		n.hello = next
		n.greetAll()
	}
}

// relayedWish is the highest of the neighbours' wishes that our root has yet to grant.
func (n *node) relayedWish(own hello) wish {
	highest := wish{epoch: own.epoch}
	for _, l := range n.links {
		if w := l.hello.wish; w.root == own.root && w.epoch.beats(highest.epoch) && w.epoch.beats(own.epoch) {
			highest = w
		}
	}
	if highest.root == routing.Nobody {
		return wish{}
	}
	return highest
}

// hold remembers a place for [node.bar].
func (n *node) hold(place hello) {
	if place.root == n.self {
		return
	}
	n.held = slices.DeleteFunc(n.held, func(s standing) bool { return s.root == place.root })
	if len(n.held) == maxHeld {
		n.held = slices.Delete(n.held, 0, 1)
	}
	n.held = append(n.held, standing{root: place.root, epoch: place.epoch, depth: place.depth, used: n.now})
}

func (n *node) forgetRoots() {
	n.held = slices.DeleteFunc(n.held, func(s standing) bool {
		return s.root != n.hello.root && n.now-s.used > memory
	})
	n.elect()
}

func (n *node) greetAll() {
	for _, l := range n.links {
		l.owesHello = true
	}
	n.flushSoon()
}

func (n *node) greeted(l *link, h hello) {
	wasChild := l.hello.parent == n.self
	l.hello = h
	if wasChild != (h.parent == n.self) {
		n.reassign(l)
	}
	n.elect()
}

func (n *node) setParent(parent routing.NodeID) {
	former := n.hello.parent
	if parent == former {
		return
	}
	n.hello.parent = parent
	n.renew(n.hosts[0].seq)
	for _, id := range []routing.NodeID{former, parent} {
		if l := n.links.To(id); l != nil {
			// This hello cannot wait to be merged with the next. The neighbour
			// must see each spell in which we ignored its announcements.
			n.send(l, message{kind: kindHello, hello: n.hello})
			n.reassign(l)
		}
	}
}

// reassign follows a change in whether one end of a link is the other's parent.
func (n *node) reassign(l *link) {
	l.inTree = n.hello.parent == l.Neighbour || l.hello.parent == n.self
	l.lingering = !l.inTree
	if l.inTree {
		// Even if it stayed in the tree here, the other end may have had it
		// standing by for a moment.
		l.owesList = true
		n.flushSoon()
		return
	}
	for i := range n.hosts {
		if h := &n.hosts[i]; h.via == l.Neighbour {
			n.ask(h, h.seq)
		}
	}
	n.emit(routing.SetTimer{Timer: lingerTimers + routing.Timer(l.Neighbour), After: n.linger})
}
