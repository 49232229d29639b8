package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/transport/identity"
)

// listedInvitation is one row of "ca invitations". Only the command that makes one has its token.
type listedInvitation struct {
	Token   string    `json:"token,omitempty"`
	ID      string    `json:"id"`
	Name    string    `json:"name"`
	Uses    int       `json:"uses"`
	Joined  []string  `json:"joined"`
	Expires time.Time `json:"expires"`
	State   string    `json:"state"`
}

func listInvitations(invitations ...cadir.Invitation) []listedInvitation {
	states := map[enrol.Cause]string{0: "open", enrol.Used: "used", enrol.Cancelled: "cancelled", enrol.Expired: "expired"}
	rows := []listedInvitation{}
	for _, i := range invitations {
		row := listedInvitation{ID: i.ID(), Name: i.Name, Uses: i.Uses, Joined: []string{}, Expires: i.Expires, State: states[i.Refusal(time.Now())]}
		for _, claim := range i.Claims {
			row.Joined = append(row.Joined, claim.Name)
		}
		rows = append(rows, row)
	}
	return rows
}

func addExpiresFlag(cmd *cobra.Command) *validity {
	expires := validity(time.Hour)
	cmd.Flags().Var(&expires, "expires", "time until the invitation expires, such as 10m or 7d")
	return &expires
}

func invitationTerms(name string, peers []config.Peer, expires validity, uses int) (cadir.Terms, error) {
	if len(peers) == 0 {
		return cadir.Terms{}, usageError{errors.New("name a member for the new machine to dial, with --peer NAME=HOST[:PORT]")}
	}
	if err := checkPeerFlags(name, peers); err != nil {
		return cadir.Terms{}, usageError{err}
	}
	return cadir.Terms{Peers: tokenPeers(peers), Expires: time.Now().Add(time.Duration(expires)), Uses: uses}, nil
}

func tokenPeers(peers []config.Peer) (converted []enrol.Peer) {
	for _, peer := range peers {
		converted = append(converted, enrol.Peer{Name: peer.Name, Address: peer.Address})
	}
	return converted
}

// printToken leaves stdout to the token, so that a script can take it whole.
func printToken(cmd *cobra.Command, token *enrol.Token) error {
	fmt.Fprintf(cmd.ErrOrStderr(), "Keep this token secret. Until %s, on the new machine: plait join TOKEN --out FOLDER\n", token.Expires.Format(time.RFC3339))
	_, err := fmt.Fprintln(cmd.OutOrStdout(), token.Text())
	return err
}

func caInviteCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "invite NAME",
		Short: "Print a token with which a machine joins",
		Long: `Print a token for "plait join". The new machine dials a --peer, which may be any
member, and that asks the authority: the node whose config names this CA's folder.

The node renews its certificate by itself. With --valid and no --auto-renew it is
a guest, whose term runs from the moment that it joins. With several --uses, the
nodes are named NAME-1, NAME-2 and so on.`,
		Example: `  plait ca invite laptop --peer office=vpn.example.org --group admin
  plait ca invite visitor --peer office=vpn.example.org --valid 7d
  plait ca invite sensor --peer office=vpn.example.org --uses 50 --expires 2d`,
		Args: cobra.ExactArgs(1),
	}
	var request identity.Request
	var peers []config.Peer
	addGrantFlags(cmd, &request)
	addNewNodeFlags(cmd, &request, &peers)
	expires, asJSON := addExpiresFlag(cmd), addJSONFlag(cmd)
	uses := cmd.Flags().Int("uses", 1, "how many machines may join with it")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if request.Name, err = identity.ParseName(args[0]); err != nil {
			return usageError{err}
		}
		if request.Renewal == "" {
			if request.Renewal = identity.AutoRenew; cmd.Flags().Changed("valid") {
				request.Renewal = identity.FixedTerm
			}
		}
		terms, err := invitationTerms(request.Name, peers, *expires, *uses)
		if err != nil {
			return err
		}
		token, invitation, err := caFolder(cmd, *dir).Invite(request, terms)
		if err != nil {
			return err
		}
		warnOfStrangers(cmd, *dir, peers)
		if !*asJSON {
			return printToken(cmd, token)
		}
		row := listInvitations(invitation)[0]
		row.Token = token.Text()
		return printJSON(cmd.OutOrStdout(), row)
	}
	return cmd
}

// withInvitations makes cmd one that prints invitations.
func withInvitations(cmd *cobra.Command, get func(args []string) ([]cadir.Invitation, error)) *cobra.Command {
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		invitations, err := get(args)
		if err != nil {
			return err
		}
		rows := listInvitations(invitations...)
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), rows)
		}
		table := newTextTable(cmd.OutOrStdout())
		table.row("ID", "NAME", "USED", "EXPIRES", "STATE", "JOINED")
		for _, r := range rows {
			table.row(r.ID, r.Name, fmt.Sprintf("%d/%d", len(r.Joined), r.Uses), r.Expires.Format(time.RFC3339), r.State, cmp.Or(strings.Join(r.Joined, ","), "-"))
		}
		return table.flush()
	}
	return cmd
}

func caInvitationsCommand(dir *string) *cobra.Command {
	return withInvitations(&cobra.Command{
		Use:     "invitations",
		Short:   "List the invitations, and who has joined with each",
		Example: "  plait ca invitations",
		Args:    cobra.NoArgs,
	}, func([]string) ([]cadir.Invitation, error) { return cadir.At(*dir, nil).Invitations() })
}

func caCancelCommand(dir *string) *cobra.Command {
	return withInvitations(&cobra.Command{
		Use:     "cancel NAME|ID",
		Short:   "Cancel an invitation",
		Long:    `Cancel the open invitations with this name or id. Nodes that have joined stay; "plait ca revoke" cuts those off.`,
		Example: "  plait ca cancel laptop",
		Args:    cobra.ExactArgs(1),
	}, func(args []string) ([]cadir.Invitation, error) {
		return cadir.At(*dir, nil).Cancel(strings.ToLower(strings.TrimSpace(args[0])))
	})
}
