package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/plait-mesh/plait/internal/cadir"
)

const (
	passphraseVariable    = "PLAIT_CA_PASSPHRASE"
	newPassphraseVariable = "PLAIT_CA_NEW_PASSPHRASE"
)

// caFolder returns the CA in dir. If its key is needed and has a passphrase, that
// comes from the environment, or else from the terminal.
func caFolder(cmd *cobra.Command, dir string) *cadir.Folder {
	return cadir.At(dir, func() (string, error) {
		if passphrase := os.Getenv(passphraseVariable); passphrase != "" {
			return passphrase, nil
		}
		return promptSecret(cmd, "Passphrase of the CA in "+dir, passphraseVariable)
	})
}

// newPassphrase takes one from a variable, or else has it typed twice.
func newPassphrase(cmd *cobra.Command, variable string) (string, error) {
	if passphrase := os.Getenv(variable); passphrase != "" {
		return passphrase, nil
	}
	first, err := promptSecret(cmd, "New passphrase", variable)
	if err != nil {
		return "", fmt.Errorf("no new passphrase: %w", err)
	}
	second, err := promptSecret(cmd, "The same again", variable)
	if err == nil && first != second {
		err = errors.New("the two passphrases differ, so nothing was changed")
	}
	return first, err
}

func promptSecret(cmd *cobra.Command, prompt, variable string) (string, error) {
	in, _ := cmd.InOrStdin().(*os.File)
	state, err := term.GetState(int(in.Fd()))
	if err != nil {
		return "", fmt.Errorf("set %s, or run this in a terminal", variable)
	}
	fmt.Fprint(cmd.ErrOrStderr(), prompt+": ")
	defer fmt.Fprintln(cmd.ErrOrStderr())
	typed := make(chan []byte, 1)
	go func() {
		secret, _ := term.ReadPassword(int(in.Fd()))
		typed <- secret
	}()
	select {
	case secret := <-typed:
		if len(secret) == 0 {
			return "", errors.New("nothing was typed")
		}
		return string(secret), nil
	case <-cmd.Context().Done():
		return "", errors.Join(errors.New("interrupted"), term.Restore(int(in.Fd()), state))
	}
}

func caPassphraseCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "passphrase",
		Short: "Set, change or remove the passphrase of the CA's key",
		Long: `Set, change or remove the passphrase of the CA's key. Commands that sign then ask
for it, or take it from ` + passphraseVariable + `. This one takes the new
passphrase from ` + newPassphraseVariable + `, or asks for it twice.`,
		Example: "  plait ca passphrase\n  plait ca passphrase --remove",
		Args:    cobra.NoArgs,
	}
	remove := cmd.Flags().Bool("remove", false, "leave the key unencrypted")
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		folder, passphrase, outcome := caFolder(cmd, *dir), "", "has no passphrase now"
		_, _, err := folder.Key()
		if err == nil && !*remove {
			passphrase, err = newPassphrase(cmd, newPassphraseVariable)
			outcome = "has the new passphrase. Backups keep the one that they were made with"
		}
		if err == nil {
			err = folder.SetPassphrase(passphrase)
		}
		if err != nil {
			return err
		}
		return printResult(cmd, *asJSON, map[string]bool{"encrypted": !*remove}, "The key of the CA in %s %s.\n", *dir, outcome)
	}
	return cmd
}

// printResult prints a result as JSON, or else in words.
func printResult[T any](cmd *cobra.Command, asJSON bool, result T, format string, args ...any) error {
	if asJSON {
		return printJSON(cmd.OutOrStdout(), result)
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), format, args...)
	return err
}
