package kernel

import (
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/internal/iprange"
)

const (
	// maxWatched bounds the rules that a dial passes.
	maxWatched = 256
	maxDialers = 256
	// dialerTimeout outlasts the longest pause between a node's dials.
	dialerTimeout = time.Minute
)

type chain struct {
	nftables.Chain
	rules [][]expr.Any
	// comments are those of its first rules.
	comments []string
}

func (c *chain) add(parts ...[]expr.Any) { c.rules = append(c.rules, slices.Concat(parts...)) }

func regular(name string) *chain { return &chain{Chain: nftables.Chain{Name: name}} }

// hooked chains run before NAT, so they see addresses as they were sent, and they
// need no connection tracking. What they accept, other tables still judge.
func hooked(name string, hook *nftables.ChainHook) *chain {
	return &chain{Chain: nftables.Chain{Name: name, Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: nftables.ChainPriorityRaw}}
}

// ruleset returns the table's content. A chain comes before those that jump to it.
func (f Filter) ruleset(table *nftables.Table, device string) (sets []*nftables.Set, chains []*chain) {
	to, from, dial := regular("to_overlay"), regular("from_overlay"), regular("dial")
	for _, twin := range f.Twins {
		to.add(named(expr.MetaKeyIIFNAME, twin), accept)
		from.add(named(expr.MetaKeyOIFNAME, twin), accept)
	}
	for _, network := range f.Admit {
		to.add(source(network), onReversePath, accept)
		from.add(destination(network), accept)
	}
	to.add(drop)
	from.add(drop)

	in, out := hooked("prerouting", nftables.ChainHookPrerouting), hooked("output", nftables.ChainHookOutput)
	in.add(named(expr.MetaKeyIIFNAME, device), accept)
	in.add(named(expr.MetaKeyIIFNAME, "lo"), accept)
	out.add(named(expr.MetaKeyOIFNAME, device), accept)
	out.add(named(expr.MetaKeyOIFNAME, "lo"), accept)
	for _, own := range f.Addresses {
		host := iprange.Host(own.Addr())
		in.add(source(host), drop)
		in.add(destination(host), jump(to))
		out.add(source(host), jump(from))
	}

	if len(f.Watched) > 0 {
		dialers := func(name string, key nftables.SetDatatype) *nftables.Set {
			return &nftables.Set{Table: table, Name: name, KeyType: key, Dynamic: true, HasTimeout: true, Timeout: dialerTimeout, Size: maxDialers}
		}
		sets = []*nftables.Set{dialers("dialers4", nftables.TypeIPAddr), dialers("dialers6", nftables.TypeIP6Addr)}
		for _, port := range f.Ports {
			in.add(synTo(port), jump(dial))
		}
		for _, network := range f.Watched[:min(len(f.Watched), maxWatched)] {
			set := sets[0]
			if network.Addr().Is6() {
				set = sets[1]
			}
			dial.add(source(network), []expr.Any{
				loadAddress(network, true), &expr.Dynset{SrcRegKey: register, SetName: set.Name, Operation: unix.NFT_DYNSET_OP_UPDATE},
			})
		}
	}

	// Nor may an outsider send into the mesh in the name of a host behind this node.
	for _, network := range f.Admit {
		in.add(source(network), offReversePath, routedInto(device, false), drop)
	}

	// A packet in a member's name is forged, whichever of the machine's addresses it is for.
	for _, network := range f.Shared {
		in.add(destination(network), accept)
	}
	for _, own := range f.Addresses {
		in.add(source(own.Masked()), notInTransit, routedInto(device, true), drop)
	}
	forwardingSets, forwarding := f.forwarding(table, device)
	chains = slices.Concat([]*chain{to, from, dial, in, out}, forwarding, f.confinement(device))
	if len(f.opened.notes) > 0 {
		notes := regular("sysctls_to_restore")
		for notes.comments = f.opened.notes; len(notes.rules) < len(notes.comments); {
			notes.add(accept)
		}
		chains = append(chains, notes)
	}
	return append(sets, forwardingSets...), chains
}
