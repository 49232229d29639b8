//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestANodeThatLooksOnTheLANSaysWhyItHasNoLink(t *testing.T) {
	l := newLab(t)
	a, b := l.Node("a"), l.Node("b")
	configure([]*lab.Node{a, b}, "discovery { lan = true }", servesHealth)
	l.LAN(a, b)
	l.Start(a)
	if said := a.Plait("status"); !strings.Contains(said, "no: this node has no link, and finds no member on the LAN") {
		t.Errorf("alone, its status is\n%s", said)
	}
	a.Run(lab.Binary(t), "ca", "revoke", b.Name, "--dir", l.CA())
	a.Plait("revocations", "load", l.Path("ca", "revoked.crl"))

	l.Start(b)
	warning := b.AwaitWarning("refused by a: the certificate of b is revoked")
	if reasons := fmt.Sprint(b.Status().NotReady); !strings.Contains(reasons, warning) {
		t.Errorf("its reasons are %s", reasons)
	}
	awaitHealthy(l, b)
}
