package archive

import (
	"encoding/json"
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/transport/identity"
)

func TestTheLatestCertificatesStayWithinTheLimit(t *testing.T) {
	a, start := &Archive{certificates: map[key]*identity.Certificate{}}, time.Now()
	issued := func(id uint32, hour int) *identity.Certificate {
		at := start.Add(time.Duration(hour) * time.Hour)
		return &identity.Certificate{ID: id, NotBefore: at, NotAfter: at.Add(time.Hour), Raw: make([]byte, maxBytes/2)}
	}
	renewed, newest := issued(1, 3), issued(3, 4)
	a.add(issued(1, 1), renewed, issued(1, 1), issued(2, 2), newest)
	if kept := a.sorted(); len(kept) != 2 || kept[0] != renewed || kept[1] != newest {
		t.Errorf("%d certificates are kept, or the wrong ones", len(kept))
	}
}

func FuzzArchive(f *testing.F) {
	ca, err := identity.NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}, time.Now())
	if err != nil {
		f.Fatal(err)
	}
	node, err := ca.Enroll(identity.Request{Name: "a"})
	if err != nil {
		f.Fatal(err)
	}
	seed, _ := json.Marshal(file{Version: fileVersion, Certificates: [][]byte{node.Certificate.Raw, {1}}})
	if sound, damage := decode(seed); len(sound) != 1 || damage == nil {
		f.Errorf("one sound and one damaged certificate gave %d, %v", len(sound), damage)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		certificates, _ := decode(data)
		for _, c := range certificates {
			if c.ID == 0 || c.Name == "" {
				t.Errorf("accepted %+v", c)
			}
		}
	})
}
