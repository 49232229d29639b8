package identity

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestUnfitNetworksAreRefused(t *testing.T) {
	for networks, want := range map[string]string{
		"":                          "needs an overlay network",
		"10.99.0.1/16":              "did you mean 10.99.0.0/16?",
		"10.99.0.0/31":              "no room for two nodes",
		"127.1.0.0/16":              "cannot be routed",
		"0.0.0.0/0":                 "cannot be routed",
		"fe80::/64":                 "cannot be routed",
		"::ffff:10.0.0.0/120":       "cannot be routed",
		"10.99.0.0/16 10.99.1.0/24": "overlap",
	} {
		wantError(t, second(NewAuthority(prefixes(strings.Fields(networks)...), epoch)), want)
	}
}

func TestRefusedRequestLeavesNoTrace(t *testing.T) {
	ca := newCA()
	a := must(ca.Enroll(Request{Name: "a"}))
	must(ca.Enroll(Request{Name: "gone"}))
	must(ca.Revoke(epoch, "gone"))
	before := ca.Register()
	var groups []string
	for i := range 1000 {
		groups = append(groups, fmt.Sprint("g", i))
	}
	for want, r := range map[string]Request{
		`"" is not a node name`:           {},
		`"b-" is not a node name`:         {Name: "b-"},
		`"b.c" is not a node name`:        {Name: "b.c"},
		"\"\u212a\" is not a node name":   {Name: "\u212a"}, // the Kelvin sign, whose lower case is k
		"up to 63":                        {Name: strings.Repeat("b", 64)},
		"name a is already taken":         {Name: "A"},
		"taken by a revoked node":         {Name: "gone"},
		"id 1 is already taken":           {Name: "b", ID: 1},
		"id 4294967295 is reserved":       {Name: "b", ID: math.MaxUint32},
		"taken by the revoked node gone":  {Name: "b", Addresses: addrs("fd99::2")},
		"outside the CA's networks":       {Name: "b", Addresses: addrs("10.98.0.1")},
		"fd99::9%eth0 is outside":         {Name: "b", Addresses: addrs("fd99::9%eth0")},
		"10.99.0.0 stands for all":        {Name: "b", Addresses: addrs("10.99.0.0")},
		"10.99.255.255 stands for all":    {Name: "b", Addresses: addrs("10.99.255.255")},
		"10.0.0.0/8 overlaps the overlay": {Name: "b", Subnets: prefixes("10.0.0.0/8")},
		"fd99::/112 overlaps the overlay": {Name: "b", Subnets: prefixes("fd99::/112")},
		"did you mean 192.168.1.0/24?":    {Name: "b", Subnets: prefixes("192.168.1.1/24")},
		"is not a group name":             {Name: "b", Groups: []string{"x&ip=10.99.0.1/16"}},
		"cannot be valid for":             {Name: "b", Valid: -time.Hour},
		"give it fewer groups or subnets": {Name: "b", Groups: groups},
	} {
		wantError(t, second(ca.Enroll(r)), want)
	}
	wantError(t, second(ca.Issue(Request{Name: "b"})), "no Ed25519 public key")
	wantError(t, second(ca.Issue(Request{Name: "b", PublicKey: a.Certificate.PublicKey})), "already belongs to node a")
	wantError(t, second(ca.Renew(Request{Name: "a", ID: 9})), "keeps the id and addresses")
	wantError(t, second(ca.Renew(Request{Name: "gone"})), "revoked for good")
	wantError(t, second(ca.Revoke(epoch, "a", "nobody")), "no node nobody")
	if !reflect.DeepEqual(ca.Register(), before) {
		t.Errorf("the register became %+v", ca.Register())
	}
}

func TestEveryHostAddressIsHandedOutExactlyOnce(t *testing.T) {
	for seed := range uint64(5) {
		random := rand.New(rand.NewPCG(seed, 0))
		ca := must(NewAuthority(prefixes("10.99.0.0/28"), epoch))
		ids, hosts := map[uint32]bool{}, []byte{}
		for i := range 60 {
			r := Request{Name: fmt.Sprint("n", i), ID: random.Uint32N(2) * random.Uint32N(20)}
			if random.IntN(2) == 0 {
				r.Addresses = []netip.Addr{netip.AddrFrom4([4]byte{10, 99, 0, byte(random.IntN(18))})}
			}
			if c, err := ca.Enroll(r); err == nil {
				ids[c.Certificate.ID] = true
				hosts = append(hosts, c.Certificate.Addresses[0].Addr().As4()[3])
				if random.IntN(4) == 0 {
					must(ca.Revoke(epoch, r.Name))
				}
			}
		}
		slices.Sort(hosts)
		if fmt.Sprintf("%d", hosts) != "[1 2 3 4 5 6 7 8 9 10 11 12 13 14]" || len(ids) != len(hosts) {
			t.Errorf("seed %d: handed out hosts %v and ids %v", seed, hosts, ids)
		}
		wantError(t, second(ca.Enroll(Request{Name: "last"})), "no free address")
	}
}

func TestRenewalKeepsWhatItDoesNotName(t *testing.T) {
	ca := newCA()
	first := must(ca.Enroll(Request{Name: "a", ID: 7, Groups: []string{"ops"}, Subnets: prefixes("192.168.7.0/24"), Now: epoch})).Certificate
	later := epoch.AddDate(0, 6, 0)
	got := must(ca.Renew(Request{Name: "A", Groups: []string{}, Now: later, Valid: time.Hour}))
	want := *first
	want.Groups, want.NotBefore, want.NotAfter, want.Raw, want.serial = nil, later.Add(-time.Hour), later.Add(time.Hour), got.Raw, got.serial
	if !reflect.DeepEqual(*got, want) || got.serial.Cmp(first.serial) == 0 {
		t.Errorf("renewed as %+v, want %+v under a new serial number", *got, want)
	}
}

func TestRestoreChecksThatThePartsBelongTogether(t *testing.T) {
	ca := newCA()
	must(ca.Enroll(Request{Name: "a"}))
	wantError(t, second(RestoreAuthority(newCA().Key(), ca.Trust(), Register{})), "does not match")
	narrow := must(NewAuthority(prefixes("10.99.0.0/16"), epoch))
	wantError(t, second(RestoreAuthority(narrow.Key(), narrow.Trust(), ca.Register())), "node a does not fit")
}
