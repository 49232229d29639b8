//go:build linux

package lab

import "fmt"

// Emulate has the node run a binary for another processor under an emulator, such as
// qemu-mips. Those pass on too little of netlink for a TUN device.
func (n *Node) Emulate(emulator, binary string) {
	n.lab.t.Helper()
	Need(n.lab.t, emulator)
	n.Program = n.lab.scratch("plait")
	n.lab.writeScript(n.Program, fmt.Sprintf(`exec %q %q "$@"`, emulator, binary))
}
