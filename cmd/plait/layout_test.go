package main

import (
	"go/parser"
	"go/token"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const nodeParts = "core/internal/"

// pureLeaves have no actor, no clock and no link.
var pureLeaves = []string{
	"gossip/replica", "member/directory", "strategy/contract", "strategy/engine", "session/shortcut",
	"peer/steering", "peer/probing", "base/measure", "base/throttle", "dataplane/frame", "dataplane/ippacket", "dataplane/fib", "dataplane/keys", "dataplane/aead",
}

// levels orders the running parts. Each may import only itself and lower ones.
var levels = map[string]int{"base": 1, "actor": 2, "dataplane": 3, "peer": 4, "gossip": 5, "member": 6, "session": 7, "strategy": 7, "service": 8}

// importFault says which rule of the node's layout an import breaks, if any. Both
// packages are named from the module's root, or in full if they are not ours.
func importFault(from, to string) string {
	part, inNode := strings.CutPrefix(from, nodeParts)
	target, toNode := strings.CutPrefix(to, nodeParts)
	group, _, _ := strings.Cut(part, "/")
	targetGroup, _, _ := strings.Cut(target, "/")
	switch {
	case strings.Contains(to, "protoactor") && from != nodeParts+"actor":
		return "only package actor knows protoactor"
	case from == "core/sim" && toNode && !slices.Contains(pureLeaves, target):
		return "the simulator imports only pure leaves"
	case !inNode || group == "vlab":
		return ""
	case levels[group] == 0:
		return "it is in none of the parts of a node"
	case to == "core/config" && group != "service":
		return "only core and the services read the config"
	case group == "actor" && !toNode && under(to, "core", "transport") && to != "core/status":
		return "package actor imports only base and core/status"
	case !toNode:
		return ""
	case slices.Contains(pureLeaves, part) && (under(target, "actor", "base/clock", "peer") || levels[target] > 0):
		return "a pure leaf has no actor, no clock and no link"
	case group == "dataplane" && !under(target, "base", "dataplane", "member/directory"):
		return "no packet enters a mailbox"
	case levels[group] > levels["actor"] && under(target, "member/directory", "member/trust"):
		return ""
	case targetGroup != group && (levels[targetGroup] == 0 || levels[targetGroup] >= levels[group]):
		return "the running parts import one way"
	}
	return ""
}

func TestThePartsOfANodeImportOneWay(t *testing.T) {
	for _, name := range projectFiles(t, ".go") {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(projectRoot, name), nil, parser.ImportsOnly)
		if err != nil {
			t.Fatal(err)
		}
		for _, spec := range file.Imports {
			imported := strings.TrimPrefix(strings.Trim(spec.Path.Value, `"`), modulePath)
			if fault := importFault(path.Dir(name), imported); fault != "" {
				t.Errorf("%s imports %s, but %s", name, imported, fault)
			}
		}
	}
}

func TestEachRuleOfTheLayoutBites(t *testing.T) {
	for _, pair := range [][2]string{
		{"base/clock", "actor"}, {"actor", "member/trust"}, {"dataplane/lane", "actor"}, {"strategy/engine", "base/clock"},
		{"session/shortcut", "peer/liveness"}, {"peer", "gossip"}, {"session", "strategy"}, {"member", "service/dns"},
		{"peer", "vlab"}, {"sundries", "base/clock"},
	} {
		if importFault(nodeParts+pair[0], nodeParts+pair[1]) == "" {
			t.Errorf("%s may import %s", pair[0], pair[1])
		}
	}
	for from, to := range map[string]string{
		"core/sim": nodeParts + "gossip", nodeParts + "peer": "core/config", nodeParts + "actor": "core/routing", "core": "github.com/asynkron/protoactor-go/actor",
	} {
		if importFault(from, to) == "" {
			t.Errorf("%s may import %s", from, to)
		}
	}
}
