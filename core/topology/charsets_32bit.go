//go:build 386 || arm || mips || mipsle

package topology

import (
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
)

// characterSet knows only Latin-1, as browsers read it. The tables of the others
// would take most of a megabyte of a router's flash.
func characterSet(name string) encoding.Encoding {
	switch strings.ToLower(name) {
	case "iso-8859-1", "latin1", "windows-1252", "cp1252":
		return charmap.Windows1252
	}
	return nil
}
