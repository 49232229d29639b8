//go:build linux

package compat

import (
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestANodeGivesTheReasonOfOldOnesThatRefuseIt(t *testing.T) {
	l := newLab(t)
	line := l.Line("old1", "new", "old2")
	mix(t, line)
	old1, revoked, old2 := line[0], line[1], line[2]
	l.Start(old1, old2)
	old1.Run(lab.Binary(t), "ca", "revoke", revoked.Name, "--dir", l.CA())
	old1.Plait("revocations", "load", l.Path("ca", "revoked.crl"))
	old2.Plait("revocations", "load", l.Path("ca", "revoked.crl"))
	l.Start(revoked)
	warning := revoked.AwaitWarning("refused by old1, old2: the certificate of new is revoked")
	if reasons := revoked.Status().NotReady; len(reasons) != 1 || reasons[0] != warning {
		t.Errorf("its reasons are %q", reasons)
	}
}
