//go:build linux

package main

import (
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }

func mustParse(t *testing.T, commandLine string) options {
	t.Helper()
	o, err := parse(strings.Fields(commandLine), io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func present(names ...string) (contenders []contender) {
	for _, name := range names {
		contenders = append(contenders, contender{name: name, start: startVeth})
	}
	return contenders
}

func TestBadFlagsAreNamed(t *testing.T) {
	for commandLine, want := range map[string]string{
		"-rows steam":        `no row "steam"; choose from ping,`,
		"-contenders plait,": `no contender ""`,
		"-rounds 0":          "-rounds must be from 1",
		"stream":             `"stream" is not a flag`,
	} {
		if _, err := parse(strings.Fields(commandLine), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", commandLine, err, want)
		}
	}
}

func TestRowsOfOneLayoutShareAHeat(t *testing.T) {
	contenders := append(present(plait, veth), contender{name: nebula})
	var got []string
	for _, h := range schedule(contenders, mustParse(t, "-rows loss,memory,relayed").rows) {
		for _, r := range h.rows {
			h.contender.name += " " + r.name
		}
		got = append(got, h.contender.name)
	}
	if want := []string{"plait memory loss", "veth loss", "plait relayed", "veth relayed"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheReportHoldsMediansToTargets(t *testing.T) {
	const stream, relayed, ping = "One TCP stream", "One TCP stream through a relay", "Ping, idle"
	r := report{
		options:    mustParse(t, "-rounds 3"),
		contenders: append(present(plait, nebula, wireguard), contender{name: tinc}),
		samples: map[cell][]float64{
			{stream, plait}: {5000, 9000, 4000}, {stream, nebula}: {3000, 5000},
			{relayed, plait}: {2900}, {relayed, nebula}: {800}, {relayed, wireguard}: {1000},
			{ping, plait}: {90}, {ping, nebula}: {100},
			{"Peak resident memory", plait}: {41},
			{"Relayed by gossip", plait}:    {1000}, {"Relayed by tree", plait}: {960},
		},
	}
	var out strings.Builder
	r.write(&out)
	for _, want := range []string{
		"| 5000 (4000–9000) | 4000 (3000–5000), 2 of 3 rounds | no figure | absent | 1.250 × nebula, ≥ 1.25: met; no figure for wireguard-go |",
		"2.900 × wireguard-go, ≥ 3: **missed**",
		"0.900 × nebula, ≤ 1: met",
		"≤ 40: **missed**",
		"0.960 × relayed by gossip, ≥ 0.95: met",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q is not in\n%s", want, &out)
		}
	}
}

func TestARunMeasuresWhoIsThereAndNamesWhoIsNot(t *testing.T) {
	lab.New(t).Host("probe")
	lab.Need(t, "ethtool", "ip", "iperf3", "nft", "ping")
	var out, progress strings.Builder
	o := mustParse(t, "-rows relayed -contenders nebula,veth -nebula /nowhere -rounds 1 -seconds 1")
	if err := run(t.Context(), o, &out, &progress); err != nil {
		t.Fatalf("%v\n%s", err, &progress)
	}
	if !regexp.MustCompile(`(?s)Mb/s \| absent \| [1-9].*\*\*nebula\*\*: absent`).MatchString(out.String()) {
		t.Errorf("the report is\n%s", &out)
	}
}
