package config

import (
	"testing"
	"time"
)

func peerWith(settings string) string { return "peer \"a\" {\naddress = \"x\"\n" + settings + "\n}" }

func TestAPeersTermsAreRead(t *testing.T) {
	c := mustParse(t, "relay = false\n"+peerWith("cost = \"40ms\"\nbackup = true\nbandwidth = \"20Mbit\"\ntags = [\"Slow\", \"dear\", \"slow\"]"))
	equal(t, c.Peers, []Peer{{Name: "a", Address: "x:7524", Cost: 40 * time.Millisecond, Backup: true, Bandwidth: 20e6, Tags: "dear,slow"}})
	equal(t, []bool{c.NoRelay, mustParse(t, "").NoRelay, mustParse(t, "relay = true").NoRelay}, []bool{true, false, false})
	for typed, want := range map[string]uint64{"1.5 Gbit/s": 1.5e9, "64kbps": 64e3, "20mbit": 20e6, "10 Mb/s": 10e6, "9600bit": 9600} {
		equal(t, mustParse(t, peerWith(`bandwidth = "`+typed+`"`)).Peers[0].Bandwidth, want)
	}
}

func TestBadTermsAreRefused(t *testing.T) {
	for settings, want := range map[string]string{
		`cost = 40`:             `did you mean "40s" or "40ms"?`,
		`cost = "-1ms"`:         `from "0s" to "1m"`,
		`cost = "1h"`:           `set backup = true`,
		`bandwidth = 20`:        `a rate in bits`,
		`bandwidth = "20MB/s"`:  `a rate in bits`,
		`bandwidth = "20MBps"`:  `a rate in bits`,
		`bandwidth = "0Mbit"`:   `from "1bit" to "10Tbit"`,
		`bandwidth = "11Tbit"`:  `from "1bit" to "10Tbit"`,
		`tags = ["slow, dear"]`: `a tag has 1 to 32`,
	} {
		_, err := parse(peerWith(settings))
		wantProblems(t, err, want)
	}
}
