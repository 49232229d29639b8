package vnet

import "sync"

// maxInbox is how many packets wait for a process, at a socket or at the device.
const maxInbox = 4096

// inbox hands packets to a process in batches, on the network's goroutine.
type inbox struct {
	process *Process
	// read is called without the network's lock. It is nil until there is a reader.
	read    func([]*packet)
	waiting []*packet
	spare   []*packet
	drainer func() // drain, kept so that a wake allocates nothing

	scheduled, reading, closed bool
	changed                    sync.Cond
}

func (p *Process) newInbox(read func([]*packet)) *inbox {
	b := &inbox{process: p, read: read}
	b.changed.L, b.drainer = &p.host.network.mu, b.drain
	return b
}

func (b *inbox) add(p *packet) {
	if len(b.waiting) < maxInbox && !b.closed {
		b.waiting = append(b.waiting, p)
		b.wake()
	}
}

func (b *inbox) wake() {
	if !b.scheduled && len(b.waiting) > 0 {
		b.scheduled = true
		b.process.host.network.schedule(0, b.drainer)
	}
}

func (b *inbox) drain() {
	if b.scheduled = false; b.closed || b.read == nil || b.process.paused() {
		return
	}
	batch := b.waiting
	b.waiting, b.reading = b.spare, true
	b.changed.L.Unlock()
	b.read(batch)
	clear(batch)
	b.changed.L.Lock()
	if b.spare, b.reading = batch[:0], false; b.closed {
		b.changed.Broadcast()
	}
}

func (b *inbox) close() {
	b.closed, b.waiting = true, nil
	b.changed.Broadcast()
}

// awaitEnd returns once the inbox is closed, and its reader has returned.
func (b *inbox) awaitEnd() {
	for !b.closed || b.reading {
		b.changed.Wait()
	}
}
