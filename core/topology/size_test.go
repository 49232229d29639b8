package topology

import (
	"testing"
)

func FuzzGeneratorSize(f *testing.F) {
	for _, size := range []string{"50", "7x7", "0x1", "-1", "2147483648x2147483648", ""} {
		f.Add(size)
	}
	f.Fuzz(func(t *testing.T, size string) {
		for _, g := range generators {
			if s, err := g.parse(size); err == nil && (s.nodes < 1 || s.nodes > g.most || s.columns < 1 || s.nodes%s.columns != 0) {
				t.Errorf("%s has the shape %+v", g.name, s)
			}
		}
	})
}
