package main

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/status"
)

func whyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "why TARGET[:PORT][/udp]",
		Short: "Say why something cannot be reached, where, and what to do",
		Long: `Say why a member, a host in a subnet or one beyond an exit cannot be reached, at which
node the cause lies, and what to do. It asks the nodes on the way, and then tries: it
connects to a TCP port, sends empty datagrams to a UDP port, and with no port pings.
If all is well it shows the path. It exits with 1 if the target does not work.`,
		Example: "  plait why db:5432\n  plait why 192.168.7.50\n  plait why db.plait:53/udp --json",
		Args:    cobra.ExactArgs(1),
	}
	unanswered := func(target string, err error) status.Why {
		return status.Why{Target: target, Cause: status.CauseLocal, Finding: "the node was not asked", Advice: err.Error(), Path: []status.PathHop{}}
	}
	return withJSONOnFailure(withAnswer(cmd, askByName[status.Why](cmd), showWhy), unanswered)
}

func showWhy(t *textTable, w status.Why) error {
	if !w.OK {
		t.row(w.Target + " does not work.")
		t.row("cause", fmt.Sprintf("%s, at %s", w.Cause, w.At))
		t.row("found", w.Finding)
		t.row("advice", w.Advice)
	} else if t.row(w.Target + " works."); w.Finding != "" {
		t.row("note", w.Finding)
	}
	if len(w.Path) > 0 {
		way := wayOf(status.TracePath{Strategy: w.Strategy, Shortcut: w.Shortcut})
		if last := w.Path[len(w.Path)-1]; last.Name == w.Member {
			way += fmt.Sprintf(": round trip %s, loss %s", milliseconds(w.RTTMs), percent(w.Loss))
		}
		t.row(fmt.Sprintf("The path to %s, by %s", w.Member, way))
	}
	for i, hop := range w.Path {
		if hop.Name == "" {
			t.row(strconv.Itoa(i+1), "*", "no answer")
		} else {
			t.row(strconv.Itoa(i+1), hop.Name, milliseconds(hop.RTTMs), "loss "+percent(hop.Loss))
		}
	}
	if !w.OK {
		return errReported
	}
	return nil
}

// errReported is a failure that the command's output has told of in full.
var errReported = errors.New("failed")
