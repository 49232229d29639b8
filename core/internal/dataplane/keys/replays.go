package keys

import (
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	// runsKept is for each member. A record of an earlier run may come by again.
	runsKept = 4
	// maxMembers is as many as a channel has records.
	maxMembers = 1 << 15
	maxSpent   = 1 << 14
)

// replays is what a node remembers of handshakes. It outlives their sessions, since
// a handshake message stays authentic for as long as both ends run. The zero value
// is empty, and safe for concurrent use.
type replays struct {
	mu     sync.Mutex
	newest map[routing.NodeID][]newestInitiation // the latest run first
	// spent has the messages that turned out to be of no use.
	spent map[spentMessage]bool
}

type newestInitiation struct {
	key    [KeySize]byte
	number uint64
	at     time.Duration
}

type spentMessage struct {
	from routing.NodeID
	// kind is not under the MAC, so a relay can send a message as the wrong one.
	kind frame.Type
	hash uint64
}

var spentSeed = maphash.MakeSeed()

// answered notes an initiation, and reports whether it may be answered: it is the
// newest, and either new or so recent that the other end may still be asking.
func (r *replays) answered(from Remote, number uint64, now time.Duration) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	runs := r.newest[from.ID]
	if i := slices.IndexFunc(runs, func(run newestInitiation) bool { return run.key == from.Key }); i >= 0 {
		if run := runs[i]; number <= run.number {
			return number == run.number && now-run.at < abandonAfter
		}
		runs = slices.Delete(runs, i, i+1)
	} else if r.newest == nil || runs == nil && len(r.newest) == maxMembers {
		r.newest = map[routing.NodeID][]newestInitiation{}
	}
	r.newest[from.ID] = slices.Insert(runs[:min(len(runs), runsKept-1)], 0, newestInitiation{from.Key, number, now})
	return true
}

func (k *Keyring) spentMessage(kind frame.Type, message []byte) spentMessage {
	return spentMessage{k.remote.ID, kind, maphash.Bytes(spentSeed, message)}
}

// spendIfFailed remembers a message that has given an error.
func (k *Keyring) spendIfFailed(kind frame.Type, message []byte, err *error) {
	if *err == nil {
		return
	}
	r := &k.self.replays
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.spent == nil || len(r.spent) == maxSpent {
		r.spent = map[spentMessage]bool{}
	}
	r.spent[k.spentMessage(kind, message)] = true
}

// Spent reports whether Answer or Finish has refused this very message. Whoever
// has seen one go by can send it again with its MAC, and must not thereby take the
// turns of true ones. It is for any goroutine.
func (k *Keyring) Spent(kind frame.Type, message []byte) bool {
	key, r := k.spentMessage(kind, message), &k.self.replays
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.spent[key]
}
