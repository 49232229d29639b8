package main

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/transport/identity"
)

const joinDialTimeout = 15 * time.Second

func joinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "join TOKEN|-",
		Short: "Join a network with an invitation",
		Long: `Join a network with a token from "plait ca invite", and write the folder that the
node runs from. The node's key is made here, and never leaves. A join that is cut
off can be run again. With "-" the token is read from stdin, which keeps it out of
the shell's history and the list of processes.`,
		Example: "  plait join plait1_ChD... --out /etc/plait\n  plait join - --out laptop < token.txt",
		Args:    cobra.ExactArgs(1),
	}
	var peers []config.Peer
	out, asJSON := cmd.Flags().String("out", "", "the node's `folder`"), addJSONFlag(cmd)
	cmd.Flags().Var(listFlag(&peers, parsePeerFlag), "peer", "a member to dial in place of the token's, as `NAME=HOST[:PORT]` (repeatable)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *out == "" {
			return usageError{errors.New("name the node's folder, such as --out /etc/plait")}
		}
		if err := checkPeerFlags("", peers); err != nil {
			return usageError{err}
		}
		token, err := readToken(cmd.InOrStdin(), args[0])
		if err != nil {
			return err
		}
		if len(peers) > 0 {
			token.Peers = tokenPeers(peers)
		} else if peers, err = peersOf(token); err != nil {
			return err
		}
		configFile := filepath.Join(*out, cadir.ConfigFile)
		before, _ := os.ReadFile(configFile)
		starter := func(c *identity.Certificate) cadir.Config { return starterConfig(c.Name, peers, "") }
		cert, err := cadir.Join(*out, starter, func(key ed25519.PrivateKey) (*identity.Credentials, error) {
			return token.Join(cmd.Context(), func(ctx context.Context, address string) (net.Conn, error) {
				return (&net.Dialer{Timeout: joinDialTimeout}).DialContext(ctx, "tcp", address)
			}, key)
		})
		if err != nil {
			return err
		}
		if before != nil && string(before) != string(starter(cert).Text) {
			printWarning(cmd, "%s was there already, and stays; see that it has a peer, such as %s at %s", configFile, peers[0].Name, peers[0].Address)
		}
		return printResult(cmd, *asJSON, issuedTo(*out, cert), "Joined as %s.\nStart it with: %s\n", describeCertificate(cert), startCommand(cmd.Context(), *out))
	}
	return cmd
}

func readToken(stdin io.Reader, word string) (*enrol.Token, error) {
	if word != "-" {
		return enrol.ParseToken(word)
	}
	text, err := io.ReadAll(io.LimitReader(stdin, 4*enrol.MaxToken+1))
	if err != nil {
		return nil, fmt.Errorf("read the token: %w", err)
	}
	return enrol.ParseToken(string(text))
}

// peersOf checks a token's addresses as it would a flag's, since they go into a config.
func peersOf(token *enrol.Token) (peers []config.Peer, err error) {
	for _, p := range token.Peers {
		peer, err := parsePeerFlag(p.Name + "=" + p.Address)
		if err != nil {
			return nil, fmt.Errorf("the token's peer %s: %w", p.Name, err)
		}
		peers = append(peers, peer)
	}
	return peers, checkPeerFlags("", peers)
}
