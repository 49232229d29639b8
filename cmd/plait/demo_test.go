package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
)

// The demo that stays is also the running node that the other commands are tried on.
func TestCommandsAgainstTheDemoThatStays(t *testing.T) {
	t.Parallel()
	ctx, interrupt := context.WithCancel(t.Context())
	reader, writer := io.Pipe()
	exit := make(chan int)
	go func() {
		code := execute(ctx, []string{"demo", "--stay"}, nil, writer, writer)
		writer.Close()
		exit <- code
	}()
	defer func() {
		if interrupt(); <-exit != exitDone {
			t.Error("the demo failed")
		}
	}()
	var page, socket, said string
	for lines := bufio.NewScanner(reader); socket == "" && lines.Scan(); {
		said += lines.Text() + "\n"
		if _, rest, found := strings.Cut(lines.Text(), "live page"); found {
			page = strings.TrimSpace(rest)
		}
		_, socket, _ = strings.Cut(lines.Text(), "--socket ")
	}
	response, err := http.Get(page + "/metrics")
	if err != nil {
		t.Fatalf("%v\n%s", err, said)
	}
	defer response.Body.Close()
	if metrics, _ := io.ReadAll(response.Body); !bytes.Contains(metrics, []byte(`reason="no_route"`)) {
		t.Errorf("metrics:\n%s", metrics)
	}

	plait := func(wantCode int, line string, stdin io.Reader) string {
		t.Helper()
		var out bytes.Buffer
		args := strings.Fields(line)
		if stdin == nil {
			args = append(args, "--socket", socket)
		}
		if code := execute(t.Context(), args, stdin, &out, &out); code != wantCode {
			t.Errorf("plait %s: exit %d, want %d\n%s", line, code, wantCode, &out)
		}
		return out.String()
	}
	for line, want := range map[string]string{
		"status":                "strategy     tree, active",
		"peers":                 "birch  up",
		"routes":                "DESTINATION  VIA",
		"actors":                "node/strategies/tree",
		"inspect tree":          "alder",
		"ping elm -n 3 -i 0":    "answer from elm",
		"topology --format dot": "graph",
		"topology --format SVG": "<svg",
	} {
		if got := plait(exitDone, line, nil); !strings.Contains(got, want) {
			t.Errorf("plait %s lacks %q:\n%s", line, want, got)
		}
	}
	for line, want := range map[string]string{"ping nobody": `no member is called "nobody"`, "trace alder": "is this node", "inspect swap": "this node runs tree"} {
		if got := plait(exitFailed, line, nil); !strings.Contains(got, want) {
			t.Errorf("plait %s lacks %q:\n%s", line, want, got)
		}
	}
	plait(exitUsage, "topology --format png", nil)
	if got := plait(exitDone, "sim - --strategy gossip --json", strings.NewReader(plait(exitDone, "topology", nil))); !strings.Contains(got, `"nodes": 6`) {
		t.Errorf("the live topology did not reach the simulator:\n%s", got)
	}

	// Scripts depend on these keys.
	for command, keys := range map[string][]string{
		"status": {"name", "id", "addresses", "version", "config_generation", "strategies", "warnings"},
		"peers":  {"name", "state", "carrier", "rtt_ms", "since", "rx_bytes", "tx_bytes", "error"},
		"routes": {"destination", "via", "strategy", "shortcut"},
		"actors": {"path", "kind", "restarts", "mailbox"},
	} {
		text := plait(exitDone, command+" --json", nil)
		if command == "status" {
			text = "[" + text + "]"
		}
		var rows []map[string]json.RawMessage
		if err := json.Unmarshal([]byte(text), &rows); err != nil || len(rows) == 0 || strings.Contains(text, "null") ||
			slices.ContainsFunc(keys, func(key string) bool { return rows[0][key] == nil }) {
			t.Errorf("%s --json: %v\n%s", command, err, text)
		}
	}
}
