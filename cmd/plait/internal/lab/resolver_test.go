//go:build linux

package lab_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestEachHostHasItsOwnBusAndResolver(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	a, b := l.Host("a"), l.Host("b")
	a.StartBus()
	a.StartResolved("Domains=lab.test")
	if conf := a.Run("cat", "/etc/resolv.conf"); !strings.Contains(conf, "search lab.test") {
		t.Errorf("a's resolv.conf is not resolved's:\n%s", conf)
	}
	if found := fmt.Sprint(a.Lookup("made-up.localhost")); found != "[127.0.0.1 ::1]" {
		t.Errorf("a found %s", found)
	}
	if run := b.Run("ls", "/run"); run != "resolv.conf\n" || b.Resolvectl("dns").Code == 0 {
		t.Errorf("b has a bus, or more in /run than its own:\n%s", run)
	}
	b.SetResolvConf("nameserver 127.0.0.2")
	if conf := b.Run("cat", "/etc/resolv.conf"); conf != "nameserver 127.0.0.2\n" {
		t.Errorf("b's resolv.conf is %q", conf)
	}
}
