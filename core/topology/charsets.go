//go:build !(386 || arm || mips || mipsle)

package topology

import (
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
)

// characterSet returns the one that browsers know by a name, or nil.
func characterSet(name string) encoding.Encoding {
	set, _ := htmlindex.Get(name)
	return set
}
