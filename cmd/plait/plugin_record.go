package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/internal/recording"
	"github.com/plait-mesh/plait/transport/atomicfile"
)

// recorded is what "plait plugin record" prints.
type recorded struct {
	recording.Header
	File   string `json:"file"`
	Events int    `json:"events"`
	Bytes  int    `json:"bytes"`
	End    string `json:"end"`
}

func pluginRecordCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "record STRATEGY --out FILE",
		Short: "Record a running strategy's events and actions",
		Long: `Record all that a running strategy is told, and all that it answers, for
"plait plugin replay". It may be built in or a plugin.

The strategy restarts first, so that the recording holds its whole life. Its table
forwards meanwhile. The recording ends at a limit, at 64 MiB, at Ctrl-C, or when
the strategy fails or is replaced.`,
		Example: `  plait plugin record mine --out mine.rec
  plait plugin record gossip --out night.rec --for 8h -c laptop`,
		Args: cobra.ExactArgs(1),
	}
	out := cmd.Flags().String("out", "", "the `file` to write")
	length := cmd.Flags().Duration("for", time.Minute, "how long to record")
	events := cmd.Flags().Int("events", 100_000, "the most events to record")
	_ = cmd.MarkFlagRequired("out") // which has just been defined

	record := func(node control.Client, args []string) (recorded, error) {
		if *length <= 0 || *events < 1 || *out == "" {
			return recorded{}, usageError{errors.New("--for and --events must be above zero, and --out must name a file")}
		}
		if err := checkWritable(*out); err != nil {
			return recorded{}, err
		}
		ctx, stop := outlastSignals(cmd.Context())
		defer stop()
		ctx, cancel := context.WithTimeoutCause(ctx, *length, fmt.Errorf("it reached its limit of %v", *length))
		defer cancel()
		stream, err := node.Open(ctx, http.MethodPost, "record?name="+url.QueryEscape(args[0]), nil)
		if err != nil {
			return recorded{}, err
		}
		defer stream.Close()
		reader, err := recording.NewReader(stream)
		if err != nil {
			return recorded{}, fmt.Errorf("the node's answer: %w", err)
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "Restarting %s on %s, and recording for up to %v. Ctrl-C ends it sooner.\n", reader.Header.Strategy, reader.Header.Node, *length)
		data, result := collectSteps(ctx, reader, *events)
		if result.File = *out; result.Events == 0 {
			return result, fmt.Errorf(`the strategy had no event before the recording ended, because %s; see "plait status"`, result.End)
		}
		return result, atomicfile.Write(*out, data, 0o600)
	}
	return withAnswer(cmd, record, func(t *textTable, r recorded) error {
		t.row(fmt.Sprintf("Wrote %s to %s (%s).", countEvents(r.Events), r.File, byteSize(uint64(r.Bytes))))
		t.row("The recording ended because " + r.End + ".")
		return nil
	})
}

// outlastSignals returns a context that a signal ends. Until stop, neither a second signal,
// as timeout(1) sends, nor a closed terminal keeps the file from being written.
func outlastSignals(parent context.Context) (_ context.Context, stop func()) {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	return signal.NotifyContext(parent, signals...)
}

// checkWritable finds a bad path before the strategy has restarted for nothing.
func checkWritable(path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; give --out another name", path)
	}
	probe, err := os.CreateTemp(filepath.Dir(path), ".plait")
	if err != nil {
		return fmt.Errorf("write %s: %w", path, errors.Unwrap(err))
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

// collectSteps returns a whole recording, however the stream ends.
func collectSteps(ctx context.Context, reader *recording.Reader, limit int) ([]byte, recorded) {
	data, result := slices.Clone(reader.Line()), recorded{Header: reader.Header}
	for result.End == "" {
		switch _, err := reader.Next(); {
		case errors.Is(err, io.EOF):
			result.End = reader.End
		case err != nil && errors.Is(ctx.Err(), context.Canceled):
			result.End = "it was interrupted"
		case err != nil && ctx.Err() != nil:
			result.End = context.Cause(ctx).Error()
		case errors.Is(err, recording.ErrTooLarge), len(data)+len(reader.Line()) > recording.MaxSize-recording.EndRoom:
			result.End = fmt.Sprintf("it reached its limit of %d MiB", recording.MaxSize>>20)
		case err != nil:
			result.End = fmt.Sprintf("the connection to the node broke (%v)", err)
		default:
			data = append(data, reader.Line()...)
			if result.Events++; result.Events == limit {
				result.End = "it reached its limit of " + countEvents(limit)
			}
		}
	}
	data = append(data, recording.EndLine(result.End)...)
	result.Bytes = len(data)
	return data, result
}

func countEvents(count int) string {
	if count == 1 {
		return "1 event"
	}
	return fmt.Sprint(count, " events")
}
