// Plait joins machines in an encrypted mesh VPN with pluggable routing.
//
// Run "plait help" for its commands, or "plait demo" to see it work.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// Once the first signal has asked for a clean stop, a second one kills.
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "plait",
		Short:         "An encrypted mesh VPN with pluggable routing",
		Example:       "  plait demo",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	addGroup := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, command := range commands {
			command.GroupID = title
		}
		root.AddCommand(commands...)
	}
	addGroup("Make a network", caCommand(), joinCommand(), keygenCommand(), revocationsCommand(), policyCommand(), wireguardCommand())
	addGroup("Run a node", demoCommand(), checkCommand(), runCommand(), reloadCommand(), cleanupCommand())
	addGroup("Look at a running node", statusCommand(), whyCommand(), membersCommand(), peersCommand(), routesCommand(),
		pingCommand(), traceCommand(), topologyCommand(), inspectCommand(), actorsCommand())
	addGroup("Choose or write a strategy", strategiesCommand(), simCommand(), pluginCommand())
	root.AddCommand(versionCommand(), completionCommand(), manualCommand())
	return root
}

// usageError is a mistake on the command line that only the command itself can see.
type usageError struct{ error }

// execute runs one command line and returns its exit code.
func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := rootCommand()
	addHelpCommand(root)
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	// Cobra reports bad flags and arguments before it runs the command.
	ran := false
	watchRuns(root, &ran)
	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	if !errors.Is(err, errReported) {
		fmt.Fprintf(stderr, "plait: %v\n", err)
	}
	if _, misused := errors.AsType[usageError](err); misused || !ran {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", command.CommandPath())
		return exitUsage
	}
	return exitFailed
}

// addHelpCommand gives cobra's an example, and has it refuse an unknown topic.
func addHelpCommand(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"})
	help.Example = "  plait help ca issue"
	help.Args = func(_ *cobra.Command, topic []string) error {
		_, _, err := root.Find(topic)
		return err
	}
}

// watchRuns sets ran when any command in the tree starts its work. It also has
// groups such as "plait ca" refuse an unknown word, which cobra would let pass.
func watchRuns(command *cobra.Command, ran *bool) {
	if run := command.RunE; run != nil {
		command.RunE = func(c *cobra.Command, args []string) error {
			*ran = true
			return run(c, args)
		}
	} else if command.HasParent() && !command.Runnable() {
		command.Args = cobra.NoArgs
		command.RunE = func(c *cobra.Command, _ []string) error { return c.Help() }
	}
	for _, child := range command.Commands() {
		watchRuns(child, ran)
	}
}
