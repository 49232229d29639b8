//go:build linux

package e2e

import (
	"regexp"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

var (
	demoPath   = regexp.MustCompile(`path by (\w+): (alder( → \w+){2,} → elm) `)
	demoHashes = regexp.MustCompile(`sent (\w{16})…, received (\w{16})…`)
	demoCut    = regexp.MustCompile(`Cut the link (\w+) – elm`)
	demoCopies = regexp.MustCompile(`the other way round; \d+ pings sent, (\d+) lost`)
	demoSwitch = regexp.MustCompile(`everywhere .* \d+ pings sent, \d+ lost`)
)

// The demo needs no root, and so no lab.
func TestDemoUnderEveryStrategy(t *testing.T) {
	t.Parallel()
	for _, strategy := range strategies {
		t.Run(strategy, func(t *testing.T) {
			said := runIn(t, t.TempDir(), lab.Binary(t), "demo", "--strategy", strategy)
			paths, hashes, cut := demoPath.FindAllStringSubmatch(said, -1), demoHashes.FindStringSubmatch(said), demoCut.FindStringSubmatch(said)
			switch copies := demoCopies.FindStringSubmatch(said); {
			case copies == nil && strategy == "peis", copies != nil && copies[1] != "0":
				t.Errorf("no cut without loss was shown:\n%s", said)
			case len(paths) != 3 || hashes == nil || cut == nil || !demoSwitch.MatchString(said):
				t.Errorf("a part of the story is missing:\n%s", said)
			case hashes[1] != hashes[2]:
				t.Errorf("the file changed:\n%s", said)
			case paths[0][1] != strategy || paths[2][1] == strategy:
				t.Errorf("traffic did not move from %s to another strategy:\n%s", strategy, said)
			case strings.HasSuffix(paths[1][2], cut[1]+" → elm"):
				t.Errorf("the new path has the cut link:\n%s", said)
			}
		})
	}
}
