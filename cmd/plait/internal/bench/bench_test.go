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
	var got []string
	for _, h := range schedule(mustParse(t, "-rows loss,memory,relayed").rows) {
		got = append(got, namesOf(h.rows))
	}
	if want := []string{"memory loss", "relayed"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func namesOf(rows []row) string {
	var names []string
	for _, r := range rows {
		names = append(names, r.name)
	}
	return strings.Join(names, " ")
}

const stream, relayed, ping = "One TCP stream", "One TCP stream through a relay", "Ping, idle"

func reportOf(t *testing.T, commandLine string, figures map[cell][]float64) report {
	r := report{options: mustParse(t, commandLine), contenders: append(present(plait, nebula, wireguard), contender{name: tinc}), samples: samples{}}
	for c, values := range figures {
		for round, value := range values {
			r.samples.add(c, round, value)
		}
	}
	return r
}

func TestTheReportHoldsRatiosToTargets(t *testing.T) {
	var out strings.Builder
	reportOf(t, "-rounds 3", map[cell][]float64{
		// The machine's speed drifts, and the last round has no rival.
		{stream, plait}: {4200, 8400, 2100, 1}, {stream, nebula}: {3000, 6000, 1500},
		{relayed, plait}: {2900}, {relayed, nebula}: {800}, {relayed, wireguard}: {1000},
		{ping, plait}: {80, 90, 100}, {ping, nebula}: {100, 100, 100},
		{"Peak resident memory", plait}: {41},
		{"Relayed by gossip", plait}:    {1000}, {"Relayed by tree", plait}: {960},
	}).write(&out)
	for _, want := range []string{
		"| 3150 (1.00–8400) | 3000 (1500–6000) | no figure | absent | 4 | 1.40 ± 0.00 × nebula, ≥ 1.3: met; no figure for wireguard-go |",
		"2.90 × wireguard-go, ≥ 3: **missed**",
		"0.90 ± 0.29 × nebula, ≤ 1: met",
		"≤ 40: **missed**",
		`0.96 × "Relayed by gossip", ≥ 0.95: met`,
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q is not in\n%s", want, &out)
		}
	}
}

func TestOnlyRowsWithAnUncertainRatioGoOn(t *testing.T) {
	r := reportOf(t, "-rows ping,stream,memory,relayed -rounds 3 -most-rounds 9", map[cell][]float64{
		{stream, plait}: {4200, 8300, 2100}, {stream, nebula}: {3000, 6000, 1500},
		{ping, plait}: {80, 90, 100}, {ping, nebula}: {100, 100, 100},
		{relayed, plait}: {1, 100, 7},
	})
	for rounds, want := range map[int]string{2: "ping stream memory relayed", 3: "ping", 9: ""} {
		if got := namesOf(r.rowsAfter(rounds)); got != want {
			t.Errorf("after %d rounds: %q, want %q", rounds, got, want)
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
