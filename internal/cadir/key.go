package cadir

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/plait-mesh/plait/internal/textfile"
	"github.com/plait-mesh/plait/transport/atomicfile"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	maxKeyFile = 4 << 10
	// maxWorkFactor keeps a key file from asking for more than 1 GiB of memory.
	maxWorkFactor = 20
)

// workFactor is scrypt's, as a power of two: about a second, and 256 MiB.
var workFactor = 18

// Folder is a CA's folder, with the means to open its key. It is safe for concurrent use.
type Folder struct {
	dir        string
	passphrase func() (string, error)

	mu     sync.Mutex
	opened map[string]ed25519.PrivateKey // by the content of their files
}

// At names a CA's folder, and reads nothing yet. passphrase is called at most
// once, and only if the key has one. It may be nil.
func At(dir string, passphrase func() (string, error)) *Folder {
	if passphrase == nil {
		passphrase = func() (string, error) { return "", errors.New("none was given") }
	}
	return &Folder{dir: dir, passphrase: sync.OnceValues(passphrase), opened: map[string]ed25519.PrivateKey{}}
}

// Key returns the CA's private key, and its certificate.
func (f *Folder) Key() (ed25519.PrivateKey, *identity.Trust, error) {
	if err := checkIsCA(f.dir); err != nil {
		return nil, nil, err
	}
	trust, err := identity.LoadTrust(f.path(identity.CAFile))
	if err != nil {
		return nil, nil, err
	}
	// In a move, the new CA's certificate is in place a moment before its key is.
	for _, name := range []string{KeyFile, nextKeyFile} {
		if name != KeyFile && !exists(f.path(name)) {
			break
		}
		key, err := f.openKey(name)
		if err != nil {
			return nil, nil, err
		}
		if slices.ContainsFunc(trust.Keys(), func(public ed25519.PublicKey) bool { return public.Equal(key.Public()) }) {
			return key, trust, nil
		}
	}
	return nil, nil, fmt.Errorf("open the CA in %s: the CA's key does not match its certificate; restore the folder from a backup", f.dir)
}

func (f *Folder) path(name string) string { return filepath.Join(f.dir, name) }

// HasPassphrase reports whether the CA's key is encrypted.
func (f *Folder) HasPassphrase() bool {
	data, _ := read(f.path(KeyFile))
	return isSealed(data)
}

func isSealed(data []byte) bool { return strings.Contains(textfile.DecodeASCII(data), armor.Header) }

func (f *Folder) openKey(name string) (ed25519.PrivateKey, error) {
	path := f.path(name)
	data, _ := read(path)
	if !isSealed(data) {
		return identity.LoadKey(path)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if key := f.opened[string(data)]; key != nil {
		return key, nil
	}
	passphrase, err := f.passphrase()
	if err != nil {
		return nil, fmt.Errorf("%s has a passphrase: %w", path, err)
	}
	key, err := unseal(data, passphrase)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	f.opened[string(data)] = key
	return key, nil
}

func unseal(data []byte, passphrase string) (ed25519.PrivateKey, error) {
	if len(data) > maxKeyFile {
		return nil, fmt.Errorf("it has more than %d bytes", maxKeyFile)
	}
	opener, err := age.NewScryptIdentity(passphrase)
	if err != nil {
		return nil, err
	}
	opener.SetMaxWorkFactor(maxWorkFactor)
	plain, err := age.Decrypt(armor.NewReader(strings.NewReader(textfile.DecodeASCII(data))), opener)
	if _, wrong := errors.AsType[*age.NoIdentityMatchError](err); wrong {
		return nil, errors.New("the passphrase is wrong")
	}
	if err == nil {
		data, err = io.ReadAll(plain)
	}
	if err != nil {
		return nil, fmt.Errorf("it is damaged (%w); restore it from a backup", err)
	}
	return identity.DecodeKey(data)
}

// seal returns the content of a key file. With no passphrase that is plain PEM.
func seal(key ed25519.PrivateKey, passphrase string) ([]byte, error) {
	if passphrase == "" {
		return identity.EncodeKey(key), nil
	}
	recipient, err := age.NewScryptRecipient(passphrase)
	if err != nil {
		return nil, err
	}
	recipient.SetWorkFactor(workFactor)
	var sealed bytes.Buffer
	text := armor.NewWriter(&sealed)
	w, err := age.Encrypt(text, recipient)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(identity.EncodeKey(key))
	err = errors.Join(err, w.Close(), text.Close())
	return sealed.Bytes(), err
}

func writeSecret(path string, data []byte) error {
	atomicfile.Tidy(path)
	beforeChange()
	return atomicfile.Write(path, data, 0o600)
}

// SetPassphrase encrypts the CA's key anew, or with "" leaves it plain.
func (f *Folder) SetPassphrase(passphrase string) error {
	return f.update(func(ca *identity.Authority) error {
		if exists(f.path(nextKeyFile)) || exists(f.path(previousKeyFile)) {
			return errors.New(`a move to a new CA is under way; end it with "plait ca move" first`)
		}
		data, err := seal(ca.Key(), passphrase)
		if err != nil {
			return err
		}
		return writeSecret(f.path(KeyFile), data)
	})
}
