package core

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/status"
)

// history is what reloads have done so far. It is replaced, never changed.
type history struct {
	// config is own under the policy.
	config, own *config.Config
	generation  uint64
	reloads     status.Reloads
	// failure is reloads.LastFailure in one line.
	failure string
	// files are those of the config, and of one that has failed since.
	files []string
}

// record notes how a start or a reload has ended, and then serves its socket, so
// that no client sees a node that is not whole.
func (n *Node) record(p *plan, err error) {
	past := *n.history.Load()
	if err != nil {
		past.reloads.Failed++
		past.reloads.LastFailure, past.failure = err.Error(), headline(err)
		past.files = slices.Concat(filesOf(p.old.Config), filesOf(p.next.Config))
		n.history.Store(&past)
		n.log.Error("reload failed, and the running config stays", "error", err)
		return
	}
	past.config, past.own, past.files = p.next.Config, p.next.own, filesOf(p.next.Config)
	past.reloads.LastFailure, past.failure = "", ""
	if len(p.changes) > 0 {
		past.generation++
		if !p.isStart() {
			past.reloads.Applied++
			n.log.Info("config reloaded", "generation", past.generation, "changes", strings.Join(p.changes, "; "))
		}
	}
	n.history.Store(&past)
	if n.watcher != nil {
		n.watcher.Loaded()
	}
	if p.socket != nil {
		n.admin.Serve(p.socket)
	}
}

func (n adminNode) ConfigFiles() []string { return n.history.Load().config.Files }

// headline gives an error in one line: for a config, its first problem.
func headline(err error) string {
	text, more := err.Error(), ""
	if all, ok := errors.AsType[*config.Errors](err); ok && len(all.Problems) > 1 {
		text, more = all.Problems[0].String(), fmt.Sprintf(" (and %d more)", len(all.Problems)+all.Omitted-1)
	}
	first, _, _ := strings.Cut(text, "\n")
	return first + more
}

func (h *history) warnings() (warnings []string) {
	if h.failure != "" {
		warnings = append(warnings, "the last reload failed, and the config before it runs on: "+h.failure)
	}
	warnings = append(warnings, h.config.Ignored()...)
	for _, block := range h.config.Plugins {
		if !slices.Contains(strategyNames(h.config), block.Name) {
			warnings = append(warnings, fmt.Sprintf("plugin %q is not in use; add strategy %[1]q {}, or remove its block", block.Name))
		}
	}
	return warnings
}

// filesOf lists what a watcher must follow.
func filesOf(c *config.Config) []string {
	files := append([]string{c.Identity.CA, c.Identity.Cert, c.Identity.Key}, c.Files...)
	if c.Path != "" {
		files = append(files, c.Path)
	}
	for _, plugin := range c.Plugins {
		for _, word := range plugin.Command {
			if !filepath.IsAbs(word) {
				word = filepath.Join(plugin.Dir, word)
			}
			files = append(files, word)
		}
	}
	return files
}
