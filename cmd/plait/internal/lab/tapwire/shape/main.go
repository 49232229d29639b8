//go:build linux

// Command shape runs one wire for the lab, which passes it two TAP devices and a
// socket as descriptors 3 to 5. It is a process of its own, so that neither a
// test's garbage collector nor the race detector delays a frame.
package main

import (
	"flag"
	"log"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab/tapwire"
)

func main() {
	seed := flag.Uint64("seed", 0, "decides loss and jitter")
	flag.Parse()
	if err := tapwire.Run([2]int{3, 4}, 5, *seed); err != nil {
		log.Fatal(err)
	}
}
