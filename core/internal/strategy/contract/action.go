package contract

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	// maxEndpoint fits the longest DNS name and a port.
	maxEndpoint = 253 + len(":65535")
	// maxCells bounds the reports whose text is short because it is empty.
	maxCells = routing.MaxReport
)

// CheckAction says why the strategy on node self may not ask for a. The function up
// tells whether the strategy has seen a neighbour's LinkUp and not its
// LinkDown. Limits on the size of a table are the host's to check.
func CheckAction(a routing.Action, self routing.NodeID, up func(routing.NodeID) bool) error {
	if err := action(a, self, up); err != nil {
		return fmt.Errorf("%s: %w", strings.TrimPrefix(fmt.Sprintf("%T", a), "routing."), err)
	}
	return nil
}

func action(a routing.Action, self routing.NodeID, up func(routing.NodeID) bool) error {
	switch a := a.(type) {
	case routing.Send:
		return first(neighbour(a.To, up), size(len(a.Data), routing.MaxMessage))
	case routing.Publish:
		return size(len(a.Data), routing.MaxRecord)
	case routing.Forget:
		return other(a.Node, self)
	case routing.SetTimer:
		return span(a.After)
	case routing.CancelTimer, routing.DropRoute, routing.DropLabel, routing.Permit:
		return nil
	case routing.SetRoute:
		return first(other(a.Destination, self), neighbour(a.Via, up), span(a.Idle), alternates(a, up))
	case routing.SetLabel:
		return label(a, self, up)
	case routing.Unreachable:
		return first(other(a.Destination, self), span(a.For))
	case routing.Refuse:
		return other(a.Destination, self)
	case routing.Connect:
		return connect(a, self)
	case routing.Disconnect:
		return other(a.Node, self)
	case routing.SetBeacon:
		return size(len(a.Data), routing.MaxBeacon)
	case routing.Report:
		return report(a)
	}
	return errors.New("not an action of the contract; return the types of package routing by value")
}

func first(errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}

func neighbour(n routing.NodeID, up func(routing.NodeID) bool) error {
	if !n.Valid() || !up(n) {
		return fmt.Errorf("node %d is not a neighbour; name one only between its LinkUp and its LinkDown", n)
	}
	return nil
}

func alternates(a routing.SetRoute, up func(routing.NodeID) bool) error {
	list := a.Alternates.List()
	for i, n := range list {
		if n == a.Via || slices.Contains(list[:i], n) || n != a.Alternates[i] {
			return fmt.Errorf("the alternates %v must differ from each other and from the first choice, and leave no gap", a.Alternates)
		}
		if err := neighbour(n, up); err != nil {
			return err
		}
	}
	return nil
}

func other(n, self routing.NodeID) error {
	switch {
	case !n.Valid():
		return fmt.Errorf("no node has the id %d; check ids from messages with NodeID.Valid", n)
	case n == self:
		return fmt.Errorf("node %d is this node itself", n)
	}
	return nil
}

func size(n, limit int) error {
	if n > limit {
		return fmt.Errorf("%d bytes are over the limit of %d", n, limit)
	}
	return nil
}

func span(d time.Duration) error {
	if d < 0 {
		return fmt.Errorf("the duration %s is negative", d)
	}
	return nil
}

func label(a routing.SetLabel, self routing.NodeID, up func(routing.NodeID) bool) error {
	if a.In == 0 {
		return errors.New("label 0 means that a frame has none; number labels from 1")
	}
	if a.To == routing.Nobody {
		return first(other(a.From, self), span(a.Idle))
	}
	return first(other(a.From, self), neighbour(a.To, up), span(a.Idle))
}

func connect(a routing.Connect, self routing.NodeID) error {
	if a.Node != routing.Nobody {
		if err := other(a.Node, self); err != nil || a.Endpoint == "" {
			return err
		}
	}
	if a.Endpoint == "" {
		return errors.New("it names neither a node nor an endpoint")
	}
	host, port, err := net.SplitHostPort(a.Endpoint)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil || host == "" || len(a.Endpoint) > maxEndpoint {
		return fmt.Errorf("the endpoint %.80q is not a host:port", a.Endpoint)
	}
	return nil
}

func report(r routing.Report) error {
	text, cells := 0, len(r.Facts)+len(r.Tables)+len(r.Shares)
	for _, f := range r.Facts {
		text += len(f.Name) + len(f.Value)
	}
	for _, t := range r.Tables {
		text += len(t.Title) + length(t.Columns)
		cells += (len(t.Rows) + 1) * max(len(t.Columns), 1)
		for i, row := range t.Rows {
			if len(row) != len(t.Columns) {
				return fmt.Errorf("row %d of table %.80q has %d cells for %d columns", i+1, t.Title, len(row), len(t.Columns))
			}
			text += length(row)
		}
	}
	for _, s := range r.Shares {
		if !keyName.MatchString(s.Name) {
			return fmt.Errorf(`share name %.80q must be 1 to 64 lower-case letters, digits or "_"`, s.Name)
		}
		if s.Part > s.Whole {
			return fmt.Errorf("share %s has a part of %d in a whole of %d", s.Name, s.Part, s.Whole)
		}
		text += len(s.Name)
	}
	if cells > maxCells {
		return fmt.Errorf("%d cells are over the limit of %d", cells, maxCells)
	}
	return size(text, routing.MaxReport)
}

func length(texts []string) (n int) {
	for _, t := range texts {
		n += len(t)
	}
	return n
}
