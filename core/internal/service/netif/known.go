package netif

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/atomicfile"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	fileName    = "routes.json"
	fileVersion = 1
	maxFileSize = 64 << 20
	// maxAbsent is how many members are remembered beyond those in the directory.
	maxAbsent = 4096
	// expiryGrace is how long a member is remembered after its certificate has
	// expired. An expiry is more often an oversight than a farewell.
	expiryGrace = 30 * 24 * time.Hour
)

// known is the latest certificate of each member that this node has seen, by id.
// The directory forgets one that is out of reach, and starts empty. Its addresses
// and subnets must stay off the underlay all the same.
type known map[uint32]*identity.Certificate

// learn takes the certificates in a directory, and reports whether any was new.
func (k known) learn(d *directory.Directory) (changed bool) {
	for _, m := range d.All {
		if old := k[m.Certificate.ID]; m != d.Self && (old == nil || !slices.Equal(old.Raw, m.Certificate.Raw)) {
			k[m.Certificate.ID], changed = m.Certificate, true
		}
	}
	if excess := len(k) - (len(d.All) - 1) - maxAbsent; excess > 0 {
		// Routers go last, and otherwise the oldest certificates first.
		absent := slices.DeleteFunc(k.sorted(), func(c *identity.Certificate) bool { return d.ByID(routing.NodeID(c.ID)) != nil })
		slices.SortStableFunc(absent, func(a, b *identity.Certificate) int {
			return cmp.Or(min(len(a.Subnets), 1)-min(len(b.Subnets), 1), a.NotBefore.Compare(b.NotBefore))
		})
		for _, c := range absent[:excess] {
			delete(k, c.ID)
		}
	}
	return changed
}

// prune forgets those that are revoked, of a CA that is no longer trusted, or long
// expired.
func (k known) prune(check func(der []byte) (*identity.Certificate, error), now time.Time) {
	maps.DeleteFunc(k, func(_ uint32, c *identity.Certificate) bool {
		_, err := check(c.Raw)
		return err != nil && (!errors.Is(err, identity.ErrExpired) || now.Sub(c.NotAfter) > expiryGrace)
	})
}

func (k known) sorted() []*identity.Certificate {
	return slices.SortedFunc(maps.Values(k), func(a, b *identity.Certificate) int { return cmp.Compare(a.ID, b.ID) })
}

// file is what a node in TUN mode stores.
type file struct {
	Version int `json:"version"`
	// Interface names whatever a kill may have left in the kernel.
	Interface string `json:"interface"`
	// Members are certificates in DER.
	Members [][]byte `json:"members"`
	// Neighbours are the underlay addresses that are left out of those members' subnets.
	Neighbours []netip.Addr `json:"neighbours"`
}

var errLaterFile = errors.New("a later release of Plait wrote it")

func readFile(dir string) (file, error) {
	f, err := os.Open(filepath.Join(dir, fileName))
	if errors.Is(err, fs.ErrNotExist) {
		return file{}, nil
	} else if err != nil {
		return file{}, err
	}
	defer f.Close()
	return decodeFile(io.LimitReader(f, maxFileSize))
}

func decodeFile(r io.Reader) (content file, err error) {
	switch err := json.NewDecoder(r).Decode(&content); {
	case content.Version > fileVersion:
		return file{}, errLaterFile
	case err != nil:
		return file{}, fmt.Errorf("it is damaged: %w", err)
	case content.Version != fileVersion:
		return file{}, errors.New("it is damaged: it has no version")
	}
	return content, nil
}

// known leaves out what is no certificate. The rest is for prune to check.
func (f file) known() known {
	k := known{}
	for _, der := range f.Members {
		if c, err := identity.ParseCertificate(der); err == nil {
			k[c.ID] = c
		}
	}
	return k
}

func (f file) write(dir string) error {
	f.Version = fileVersion
	data, err := json.MarshalIndent(f, "", "  ")
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	if err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(dir, fileName), append(data, '\n'), 0o644)
}
