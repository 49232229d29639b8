package main

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/transport/identity"
)

// parsedList is a flag that may be repeated, or take several values with commas
// between them. An empty value gives a list that is empty but not nil.
type parsedList[T any] struct {
	values *[]T
	parse  func(string) (T, error)
}

func listFlag[T any](values *[]T, parse func(string) (T, error)) parsedList[T] {
	return parsedList[T]{values, parse}
}

func (parsedList[T]) Type() string   { return "list" }
func (parsedList[T]) String() string { return "" }

func (l parsedList[T]) Set(text string) error {
	if *l.values == nil {
		*l.values = []T{}
	}
	for item := range strings.SplitSeq(text, ",") {
		if item = strings.TrimSpace(item); item == "" {
			continue
		}
		value, err := l.parse(item)
		if err != nil {
			return err
		}
		*l.values = append(*l.values, value)
	}
	return nil
}

func parseCIDRFlag(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, errors.New("it is not a CIDR such as 10.99.0.0/16 or fd99::/64")
	}
	return prefix, nil
}

// parseAddressFlag also takes an address as "plait ca list" prints it, with its network's length.
func parseAddressFlag(text string) (netip.Addr, error) {
	if prefix, err := netip.ParsePrefix(text); err == nil {
		return prefix.Addr().Unmap(), nil
	}
	addr, err := netip.ParseAddr(strings.Trim(text, "[]"))
	if err != nil {
		return addr, errors.New("it is not an IP address")
	}
	return addr.Unmap(), nil
}

func parsePeerFlag(text string) (peer config.Peer, err error) {
	name, address, found := strings.Cut(text, "=")
	if !found {
		return peer, errors.New("write NAME=HOST or NAME=HOST:PORT, with the name in that node's certificate")
	}
	if peer.Name, err = identity.ParseName(name); err == nil {
		peer.Address, err = config.ParseAddress(address)
	}
	return peer, err
}

// validity is a flag for a positive duration, which may be in days or years.
type validity time.Duration

func (*validity) Type() string     { return "duration" }
func (v *validity) String() string { return fmt.Sprintf("%gh", time.Duration(*v).Hours()) }

func (v *validity) Set(text string) error {
	text = strings.ToLower(strings.ReplaceAll(text, " ", ""))
	d, _ := time.ParseDuration(text)
	for suffix, unit := range map[string]time.Duration{"d": 24 * time.Hour, "y": 365 * 24 * time.Hour} {
		if count, found := strings.CutSuffix(text, suffix); found {
			if n, err := strconv.ParseFloat(count, 64); err == nil && n > 0 && n*float64(unit) < math.MaxInt64 {
				d = time.Duration(n * float64(unit))
			}
		}
	}
	if d <= 0 {
		return errors.New("give a positive duration such as 8760h, 90d or 2y, of at most 292y")
	}
	*v = validity(d)
	return nil
}

// renewalValidity is a validity, or the word "same".
type renewalValidity struct {
	validity
	same bool
}

func (v *renewalValidity) Set(text string) error {
	if v.same = strings.EqualFold(text, "same"); v.same {
		return nil
	}
	return v.validity.Set(text)
}
