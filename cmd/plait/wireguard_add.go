package main

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"

	"github.com/skip2/go-qrcode"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/iprange"
)

// keepaliveSeconds holds a client's NAT open, so that members can reach it.
const keepaliveSeconds = 25

// clientRequest is what the gateway gets. It has no private key in it.
type clientRequest struct {
	Name      string       `json:"name"`
	PublicKey string       `json:"public_key"`
	Addresses []netip.Addr `json:"addresses"`
	Replace   bool         `json:"replace"`
}

// addedClient is the JSON of "plait wireguard add".
type addedClient struct {
	status.WireGuardProfile
	PublicKey string `json:"public_key"`
	Config    string `json:"config"`
}

func wireguardAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Add a WireGuard client, and print its file and a QR code",
		Long: `Add a client to a running gateway, and print its file for wg-quick or a WireGuard
app. If stderr is a terminal, it gets the same as a QR code.

The file has the client's private key, which is made here and stored nowhere. So
it is shown only once; if it is lost, --replace makes another.`,
		Example: `  plait wireguard add phone
  plait wireguard add mac --address 10.98.0.20 > mac.conf
  plait wireguard add phone --replace`,
		Args: cobra.ExactArgs(1),
	}
	asJSON := addJSONFlag(cmd)
	addresses := cmd.Flags().StringArray("address", nil, "the client's `IP` address, in place of the next that is free; once for each IP version")
	replace := cmd.Flags().Bool("replace", false, "if the client exists, end its key and give it a new one, under the same address")
	return withNode(cmd, func(node control.Client, args []string) error {
		request := clientRequest{Name: args[0], Replace: *replace}
		for _, text := range *addresses {
			address, err := netip.ParseAddr(text)
			if err != nil {
				return usageError{fmt.Errorf("--address %q is not an IP address", text)}
			}
			request.Addresses = append(request.Addresses, address.Unmap())
		}
		added, err := addClient(cmd, node, request)
		if err != nil {
			return err
		}
		if err := printClient(cmd, added, *asJSON); err != nil {
			return fmt.Errorf("%s was added, but its file is lost: %w; add it again with --replace", added.Name, err)
		}
		return nil
	})
}

func addClient(cmd *cobra.Command, node control.Client, request clientRequest) (addedClient, error) {
	key, err := ecdh.X25519().GenerateKey(rand.Reader)
	if err != nil {
		return addedClient{}, err
	}
	request.PublicKey = base64.StdEncoding.EncodeToString(key.PublicKey().Bytes())
	body, err := json.Marshal(request)
	if err != nil {
		return addedClient{}, err
	}
	profile, err := control.Post[status.WireGuardProfile](cmd.Context(), node, "wireguard/add", body)
	// The bits that X25519 ignores are set as "wg genkey" sets them.
	private := key.Bytes()
	private[0], private[31] = private[0]&248, private[31]&127|64
	return addedClient{profile, request.PublicKey, clientFile(profile, private)}, err
}

// clientFile is in the format of wg-quick, which the apps read too.
func clientFile(p status.WireGuardProfile, private []byte) string {
	var own []netip.Prefix
	for _, address := range p.Addresses {
		own = append(own, iprange.Host(address))
	}
	var file strings.Builder
	fmt.Fprintf(&file, "[Interface]\nPrivateKey = %s\nAddress = %s\n", base64.StdEncoding.EncodeToString(private), commaList(own))
	if len(p.DNS) > 0 {
		fmt.Fprintf(&file, "DNS = %s\n", strings.Join(p.DNS, ", "))
	}
	fmt.Fprintf(&file, "MTU = %d\n\n[Peer]\nPublicKey = %s\nEndpoint = %s\nAllowedIPs = %s\nPersistentKeepalive = %d\n",
		p.MTU, p.GatewayKey, p.Endpoint, commaList(p.AllowedIPs), keepaliveSeconds)
	return file.String()
}

func printClient(cmd *cobra.Command, added addedClient, asJSON bool) (err error) {
	out := cmd.OutOrStdout()
	if file, ok := out.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			_ = file.Chmod(0o600) // the shell has made it for all to read; some file systems have no modes
		}
	}
	if asJSON {
		err = printJSON(out, added)
	} else if _, err = io.WriteString(out, added.Config); err == nil {
		showQRCode(cmd, added.Config)
	}
	for _, warning := range added.Warnings {
		printWarning(cmd, "%s", warning)
	}
	return err
}

func showQRCode(cmd *cobra.Command, text string) {
	terminal, ok := cmd.ErrOrStderr().(*os.File)
	if !ok || !term.IsTerminal(int(terminal.Fd())) {
		return
	}
	width, _, _ := term.GetSize(int(terminal.Fd()))
	if picture, err := drawQRCode(text, width); err != nil {
		printWarning(cmd, "there is no QR code, as %v; import the file instead", err)
	} else {
		fmt.Fprint(terminal, "\n", picture)
	}
}

// drawQRCode fits two rows of modules into a line. It names its colours, since a camera
// wants black on white whatever the terminal's theme. A width of zero is unknown.
func drawQRCode(text string, width int) (string, error) {
	const blackOnWhite, plain = "\x1b[38;5;16;48;5;231m", "\x1b[0m"
	code, err := qrcode.New(text, qrcode.Low)
	if err != nil {
		return "", fmt.Errorf("a file of %d bytes does not fit in one", len(text))
	}
	var picture strings.Builder
	for line := range strings.Lines(code.ToSmallString(true)) {
		line = strings.TrimSuffix(line, "\n")
		if columns := len([]rune(line)); width > 0 && columns > width {
			return "", fmt.Errorf("it needs %d columns, and the terminal has %d", columns, width)
		}
		picture.WriteString(blackOnWhite + line + plain + "\n")
	}
	return picture.String(), nil
}
