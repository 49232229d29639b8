//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

const (
	maxRounds  = 100
	maxSeconds = 60
)

type options struct {
	rows       []row
	contenders []string
	// A row has at least rounds, and up to mostRounds while a ratio is uncertain.
	rounds, mostRounds int
	seconds            int
	// programs maps a program's usual name to where it is.
	programs       map[string]*string
	plaitMTU       int
	plaitConfig    string
	nebulaRoutines int
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	o, err := parse(os.Args[1:], os.Stderr)
	switch {
	case errors.Is(err, flag.ErrHelp):
		return
	case err != nil:
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	err = run(ctx, o, os.Stdout, os.Stderr)
	lab.RemoveBuilds()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func parse(args []string, usage io.Writer) (options, error) {
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(usage)
	var rowNames []string
	for _, r := range rows {
		if !slices.Contains(rowNames, r.name) {
			rowNames = append(rowNames, r.name)
		}
	}
	o := options{programs: map[string]*string{}}
	pickedRows := flags.String("rows", strings.Join(rowNames, ","), "what to measure")
	pickedContenders := flags.String("contenders", strings.Join(columns, ","), "whom to measure")
	flags.IntVar(&o.rounds, "rounds", 5, "how often to take each measurement, at least")
	flags.IntVar(&o.mostRounds, "most-rounds", 30, "how often to take one whose ratio is not yet known within a tenth")
	flags.IntVar(&o.seconds, "seconds", 2, "how long each measurement lasts")
	o.programs["plait"] = flags.String("plait", "", "the plait `program` (default: build the checkout)")
	for _, name := range []string{"nebula", "nebula-cert", "wireguard-go", "tincd"} {
		o.programs[name] = flags.String(name, name, "the "+name+" `program`")
	}
	flags.IntVar(&o.plaitMTU, "plait-mtu", 0, "Plait's interface.mtu, in place of the default")
	flags.StringVar(&o.plaitConfig, "plait-interface", "", "`HCL` to add to Plait's interface block, such as \"queues = 1\"")
	flags.IntVar(&o.nebulaRoutines, "nebula-routines", min(runtime.GOMAXPROCS(0), 8), "Nebula's routines setting")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 {
		return o, fmt.Errorf("%q is not a flag; see -help", flags.Arg(0))
	}
	if o.rounds < 1 || max(o.rounds, o.mostRounds) > maxRounds || o.seconds < 1 || o.seconds > maxSeconds {
		return o, fmt.Errorf("-rounds must be from 1 to %d, as must -most-rounds, and -seconds from 1 to %d", maxRounds, maxSeconds)
	}
	picked, rowsErr := pick("row", *pickedRows, rowNames)
	o.rows = slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return !slices.Contains(picked, r.name) })
	var contendersErr error
	o.contenders, contendersErr = pick("contender", *pickedContenders, columns)
	return o, errors.Join(rowsErr, contendersErr)
}

// pick returns the known names that a list with commas holds, in their usual order.
func pick(kind, list string, known []string) ([]string, error) {
	names := strings.Split(strings.ToLower(strings.ReplaceAll(list, " ", "")), ",")
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("there is no %s %q; choose from %s", kind, name, strings.Join(known, ", "))
		}
	}
	return slices.DeleteFunc(slices.Clone(known), func(name string) bool { return !slices.Contains(names, name) }), nil
}

// run prints the report of whatever it could measure, even if it then returns an error.
func run(ctx context.Context, o options, stdout, progress io.Writer) error {
	r := report{options: o, samples: samples{}}
	err := lab.Run(progress, func(t lab.T) {
		lab.Need(t, "ethtool", "ip", "iperf3", "nft", "ping", "tc")
		host := lab.New(t).Host("bench")
		for _, name := range o.contenders {
			r.contenders = append(r.contenders, find(t, host, name, o))
		}
	})
	if err != nil {
		return err
	}

	var failures []error
	for round, rows := 0, o.rows; len(rows) > 0 && ctx.Err() == nil; round++ {
		turn := round % len(r.contenders)
		order := slices.Concat(r.contenders[turn:], r.contenders[:turn])
		for _, h := range schedule(rows) {
			err := lab.Run(progress, func(t lab.T) {
				h.run(ctx, t, o, order, func(row row, c contender, value float64) {
					r.samples.add(cell{row.title, c.name}, round, value)
					t.Logf("round %d  %-12s  %s: %s %s", round+1, c.name, row.title, figure(value), row.unit)
				})
			})
			if err != nil {
				err = fmt.Errorf("%s in round %d: %w", h.rows[0].name, round+1, err)
				fmt.Fprintln(progress, err)
				failures = append(failures, err)
			}
			if ctx.Err() != nil {
				break
			}
		}
		rows = r.rowsAfter(round + 1)
	}
	r.write(stdout)
	return errors.Join(append(failures, context.Cause(ctx))...)
}
