package replica

import (
	"fmt"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	// maxJumps is how often in a row a node outbids another UID's record under
	// its id. Each tick allows one more, which paces a fight between clones.
	maxJumps = 3
	// contestTicks is how long a contest is remembered after its last sign.
	contestTicks = 3
)

// author is what this node has to say.
//
// When it outbids a record under its own id, it names that record's UID as its
// rival. An earlier run cannot have known our UID, so a record that names us
// comes from a live clone, and no number of restarts can be taken for one.
type author struct {
	node routing.NodeID
	uid  uint64

	data      []byte
	published bool // data has been given
	unsent    bool // the held record does not say what we would say now

	jumps     int
	rival     uint64
	contested int // ticks left
}

// Publish replaces this node's record. It keeps data, which must not change.
func (c *Replica) Publish(data []byte) error {
	if len(data) > routing.MaxRecord {
		return fmt.Errorf("a record of %d bytes is over the limit of %d", len(data), routing.MaxRecord)
	}
	c.own.data, c.own.published = data, true
	return c.Resign()
}

// Resign publishes the same data with a new proof, as after a renewal.
func (c *Replica) Resign() error {
	c.own.unsent = true
	return c.speak()
}

// speak stores a new version of our record, if one is due and allowed.
func (c *Replica) speak() error {
	a := &c.own
	if !a.published || !a.unsent {
		return nil
	}
	var held stamp
	if e := c.find(a.node); e != nil {
		held = e.stamp
	}
	if held.version == lastVersion {
		return nil
	}
	if held.version != 0 && held.uid != a.uid {
		if a.jumps == 0 {
			return nil
		}
		a.jumps--
		a.rival = held.uid
	}
	r := signedRecord{
		Record:    Record{Node: a.node, UID: a.uid, Version: held.version + 1, Data: a.data},
		rival:     a.rival,
		contested: a.contested > 0,
	}
	body := r.appendBody(nil)
	proof := c.signer.Sign(c.signedContent(body))
	if len(proof) > MaxProof {
		return fmt.Errorf("a proof of %d bytes is over the limit of %d; use a smaller certificate", len(proof), MaxProof)
	}
	r.raw = appendBytes(appendBytes(nil, body), proof)
	c.store(r, nil)
	a.unsent = false
	return nil
}

// outbid reacts to a stored record that another run made under our id.
func (c *Replica) outbid(r signedRecord) error {
	if r.rival == c.own.uid {
		c.own.contested = contestTicks + 1
	}
	return c.Resign()
}

func (c *Replica) tickAuthor() {
	a := &c.own
	a.jumps = min(a.jumps+1, maxJumps)
	if a.contested > 0 {
		a.contested--
		a.unsent = a.unsent || a.contested == 0
	}
	_ = c.speak() // it fails only on a proof that Publish or Resign has reported
}

// Contested lists, in order, the ids under which two live nodes are publishing.
// It may include this node's own.
func (c *Replica) Contested() []routing.NodeID {
	var ids []routing.NodeID
	if c.own.contested > 0 {
		ids = append(ids, c.own.node)
	}
	for node := range c.unusual {
		if e := c.find(node); e.contested && e.node != c.own.node && c.tick-e.arrived <= contestTicks {
			ids = append(ids, e.node)
		}
	}
	slices.Sort(ids)
	return ids
}
