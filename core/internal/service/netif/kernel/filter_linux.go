package kernel

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// batchBuffer holds the largest table, and the kernel's echo of it.
const batchBuffer = 4 << 20

// filterTable is the nftables table of one interface. It is replaced whole, in one
// transaction, if it is wanted otherwise or no longer reads as it did when written.
type filterTable struct {
	device  string
	table   *nftables.Table
	conn    *nftables.Conn // nil until it is needed, and after a failure
	filter  Filter
	written *listing        // nil unless filter is in place
	sets    []*nftables.Set // the dialers of both IP versions come first
}

// listing is a table as the kernel tells it.
type listing struct {
	flags    uint32
	chains   []*nftables.Chain
	rules    [][]expr.Any
	comments []string
}

func newFilterTable(device string) *filterTable {
	return &filterTable{device: device, table: &nftables.Table{Family: nftables.TableFamilyINet, Name: "plait_" + device}}
}

// open makes a lasting socket, since closing one that has written waits for the kernel.
func (t *filterTable) open() (err error) {
	if t.conn == nil {
		t.conn, err = nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(c *netlink.Conn) error {
			_, _ = c.SetReadBuffer(batchBuffer), c.SetWriteBuffer(batchBuffer) // the default suits all but the largest
			return nil
		}))
	}
	return err
}

func (t *filterTable) close() {
	if t.conn != nil {
		_ = t.conn.CloseLasting()
		t.conn = nil
	}
}

// reconcile reports whether another program had changed the table.
func (t *filterTable) reconcile(wanted Filter) (mended bool, err error) {
	now, err := t.read()
	mended = err == nil && t.written != nil && !reflect.DeepEqual(now, t.written)
	if err == nil && (t.written == nil || mended || !reflect.DeepEqual(wanted, t.filter)) {
		t.filter = wanted
		t.written, err = t.write()
	}
	if err != nil {
		t.written = nil
		t.close() // replies may be left in it
	}
	return mended, err
}

// read returns nil if there is no such table.
func (t *filterTable) read() (*listing, error) {
	if err := t.open(); err != nil {
		return nil, err
	}
	table, err := t.conn.ListTableOfFamily(t.table.Name, t.table.Family)
	if errors.Is(err, unix.ENOENT) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	chains, err := t.conn.ListChainsOfTableFamily(t.table.Family)
	if err != nil {
		return nil, err
	}
	l := &listing{flags: table.Flags, chains: slices.DeleteFunc(chains, func(c *nftables.Chain) bool { return c.Table.Name != table.Name })}
	for _, chain := range l.chains {
		rules, err := t.conn.GetRules(t.table, chain)
		if err != nil {
			return nil, err
		}
		for _, rule := range rules {
			l.rules = append(l.rules, slices.DeleteFunc(rule.Exprs, func(e expr.Any) bool { _, counts := e.(*expr.Counter); return counts }))
			if comment, found := userdata.GetString(rule.UserData, userdata.TypeComment); found {
				l.comments = append(l.comments, comment)
			}
		}
	}
	return l, nil
}

func (t *filterTable) write() (*listing, error) {
	sets, chains := t.filter.ruleset(t.table, t.device)
	t.sets = sets
	// The first is there so that the second cannot fail.
	t.conn.AddTable(t.table)
	t.conn.DelTable(t.table)
	t.conn.AddTable(t.table)
	for _, set := range sets {
		if err := t.conn.AddSet(set, nil); err != nil {
			return nil, err
		}
	}
	count := 0
	for _, c := range chains {
		c.Table = t.table
		t.conn.AddChain(&c.Chain)
		for i, exprs := range c.rules {
			rule := &nftables.Rule{Table: t.table, Chain: &c.Chain, Exprs: exprs}
			if i < len(c.comments) {
				rule.UserData = userdata.AppendString(nil, userdata.TypeComment, c.comments[i])
			}
			t.conn.AddRule(rule)
			count++
		}
	}
	if err := t.conn.Flush(); err != nil {
		return nil, err
	}
	written, err := t.read()
	if err == nil && (written == nil || written.flags != 0 || len(written.rules) != count) {
		return &listing{}, nil // changed already, so the next pass finds that it differs
	}
	return written, err
}

// remove restores the sysctls first, of which the table may have the only notes. It goes
// even if that fails, since it may be keeping the machine from the internet.
func (t *filterTable) remove(changed sysctls) error {
	present, _ := t.read() // who cannot read it has not written it
	if present == nil {
		return changed.restore(nil)
	}
	changed.recall(present.comments)
	err := changed.restore(nil)
	t.conn.DelTable(t.table)
	return errors.Join(err, t.conn.Flush())
}

// Dialers lists who has lately dialled from a network in [Filter.Watched].
func (h *Host) Dialers() (addresses []netip.Addr) {
	if h.filter.written == nil || len(h.filter.filter.Watched) == 0 {
		return nil
	}
	for _, set := range h.filter.sets[:2] {
		elements, _ := h.filter.conn.GetSetElements(set) // a set that has gone is a pass's to mend
		for _, element := range elements {
			if address, ok := netip.AddrFromSlice(element.Key); ok {
				addresses = append(addresses, address)
			}
		}
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return addresses
}
