package config

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
)

// loadAnything holds for every text, whether or not it is a config.
func loadAnything(t *testing.T, text string) {
	l := newLoader("/n/plait.hcl")
	l.config.Files = make([]string, maxFiles) // so that file() opens nothing
	l.parseFile(l.config.Path, []byte(text))
	c, err := l.finish()
	_, resolveErr := c.Resolve(definitions)
	if err == nil && (len(c.Strategies) == 0 || c.Interface.MTU < 1280 || len(c.Admin.Socket) > maxSocketPath()) {
		t.Errorf("accepted %+v", c)
	}
	if e, failed := errors.AsType[*Errors](Join(err, resolveErr)); failed {
		for _, p := range e.Problems {
			if p.Message == "" || p.Line > 0 && strings.Count(p.String(), "\n") != 2 || strings.Contains(p.String(), "\x1b") {
				t.Errorf("ill-formed problem %q", p)
			}
		}
	}
	for _, peer := range c.Peers {
		if again, err := ParseAddress(peer.Address); again != peer.Address {
			t.Errorf("address %q reads back as %q, %v", peer.Address, again, err)
		}
	}
	l.salvage([]string{c.Path})
}

func FuzzLoad(f *testing.F) {
	f.Add(everything)
	f.Add("state_dir = x[*")
	f.Add("state_dir = x[0")
	f.Add("strategy \"tuned\" {\nperiod = \"${1 + 2}ms\"\navoid = true ? [1, env(\"A\", 2)] : <<E\nx\nE\n}\n")
	f.Add("\xff\xfel\x00o\x00g\x00{\x00}\x00")
	for _, n := range nestings {
		f.Add(nested(n, 2))
	}
	f.Fuzz(loadAnything)
}

// Random bytes seldom get past the lexer, so this strings together pieces of HCL.
func TestAnyRunOfTokensLoadsOrFailsCleanly(t *testing.T) {
	pieces := strings.Split(`{|}|[|]|(|)|"|"|${|%{|~}|$${|\\|\u00|,|.|...|::|?|:|=|=|==|=>|-|!|*|/|%|+|<|&&|#|//|/*|*/|é|“| | |0|1|1.5|1e99|`+
		`null|true|for|in|if|else|endif|env(|file(|x|"x"|listen = |state_dir = |admin { socket = |peer "a" { address = |strategy "tuned" { avoid = `, "|")
	pieces = append(pieces, "\n", "\n", "<<E\n", "<<-E\n", "\nE\n")
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		text := [...]string{"", "listen = ", "state_dir = \"", "strategy tuned {\nweight = "}[random.IntN(4)]
		for range random.IntN(10) {
			text += pieces[random.IntN(len(pieces))]
		}
		if loadAnything(t, text); t.Failed() {
			t.Fatalf("on %q", text)
		}
	}
}
