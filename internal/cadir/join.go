package cadir

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/transport/identity"
)

// joiningKeyFile has a newcomer's key from before the CA hears of it, until its certificate is there.
const joiningKeyFile = ".joining.key"

// Join makes a newcomer's folder, with the credentials that ask gets for its key.
// A config that is there already stays. If the request is refused, out is left as
// it was. If it is cut short, the key stays, and the same call finishes the work.
func Join(out string, config func(*identity.Certificate) Config, ask func(ed25519.PrivateKey) (*identity.Credentials, error)) (*identity.Certificate, error) {
	at := func(name string) string { return filepath.Join(out, name) }
	if err := checkNoCA(out); err != nil {
		return nil, err
	}
	tidy(out, joiningKeyFile, identity.CAFile, ConfigFile, identity.CertificateFile)
	if exists(at(identity.CertificateFile)) {
		return nil, fmt.Errorf("%s is a node's folder already, and is never overwritten; run that node, or choose another --out", out)
	}
	var made draft
	defer made.discard()
	keyFile := at(identity.KeyFile)
	if !exists(keyFile) {
		keyFile = at(joiningKeyFile)
	}
	if !exists(keyFile) {
		_, key, err := ed25519.GenerateKey(nil)
		if err == nil {
			err = made.mkdirs(out)
		}
		if err == nil {
			err = made.create(keyFile, identity.EncodeKey(key), 0o600)
		}
		if err != nil {
			return nil, err
		}
	}
	key, err := identity.LoadKey(keyFile)
	if err != nil {
		return nil, err
	}
	credentials, err := ask(key)
	if failure, ok := errors.AsType[*enrol.JoinError](err); ok && !failure.Unsettled {
		return nil, err
	}
	if made.keep(); err != nil {
		return nil, err
	}
	cert := credentials.Certificate
	if err = checkTrusts(out, credentials.Trust, cert); err == nil {
		err = made.addTrustAndConfig(out, credentials.Trust, Config{Text: config(cert).Text})
	}
	if err == nil {
		err = rename(keyFile, at(identity.KeyFile))
	}
	if err == nil {
		err = write(at(identity.CertificateFile), cert.PEM())
	}
	if err != nil {
		return nil, fmt.Errorf("%w; the CA has admitted %s, so mend that and run the same command again", err, cert.Name)
	}
	made.keep()
	return cert, nil
}

func (d *draft) mkdirs(path string) error {
	if exists(path) || filepath.Dir(path) == path {
		return nil
	}
	if err := d.mkdirs(filepath.Dir(filepath.Clean(path))); err != nil {
		return err
	}
	*d = append(*d, path)
	return os.MkdirAll(path, 0o755)
}
