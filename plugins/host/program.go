// Package host runs plugins: routing strategies in processes of their own.
//
// [Load] reads a plugin's program once, and [Program.Start] runs those bytes as
// often as needed, whatever becomes of the file. A plugin is not trusted to
// behave. It gets a clean environment and no privileges, every call has a
// deadline and a size limit, and it dies with the process that started it.
//
// The host checks that actions are well formed. Whether they make sense, such
// as whether a neighbour exists, is for the caller to judge.
package host

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

const (
	maxProgram   = 512 << 20 // bytes in a program or a script
	startTimeout = 5 * time.Second
	callTimeout  = 2 * time.Second
	// maxHeld bounds the memory of the answers that one Handle has gathered when
	// it sends a further batch.
	maxHeld = 64 << 20
)

// Options says what to run, and how.
type Options struct {
	// Name is the strategy's name. If empty, the plugin's own is used.
	Name string
	// Command is a program, a script with a "#!" line, or an interpreter and
	// its script, followed by any arguments.
	Command []string
	// Dir is where relative paths start, and the plugin's working folder if its
	// user can enter it. The default is the current folder.
	Dir string
	// SHA256, unless empty, is the hex digest that the program must have. With
	// an interpreter, it is the script's.
	SHA256 string
	// User is the name or number of the user that root hands the plugin to. The
	// default is nobody. Other users run plugins as themselves.
	User string
	// Logger gets the lines that the plugin prints. It may be nil.
	Logger *slog.Logger
}

// Program is a plugin's code as it was when loaded. It is safe for concurrent use.
type Program struct {
	name    string // Options.Name
	label   string // what errors and logs call the plugin
	command command
	user    account
	digest  string
	log     *journal

	// Tests change these limits.
	startTimeout, callTimeout, drainTime time.Duration
	maxHeld                              int

	mu     sync.RWMutex
	image  *os.File // the pinned bytes; nil if the command names no file to pin
	closed bool
}

// Load pins the bytes of a plugin's program, and checks their digest.
func Load(o Options) (*Program, error) {
	if len(o.Command) == 0 || o.Command[0] == "" {
		return nil, fmt.Errorf("plugin %s: its command is empty", o.Name)
	}
	p := &Program{
		name: o.Name, label: cmp.Or(o.Name, filepath.Base(o.Command[0])),
		startTimeout: startTimeout, callTimeout: callTimeout, drainTime: drainTime, maxHeld: maxHeld,
	}
	if err := p.load(o); err != nil {
		_ = p.Close()
		return nil, p.blame(err)
	}
	return p, nil
}

func (p *Program) load(o Options) (err error) {
	if p.command, err = parseCommand(o.Command, o.Dir); err != nil {
		return err
	}
	if o.Name == "" && p.command.file != "" {
		p.label = filepath.Base(p.command.file)
	}
	logger := cmp.Or(o.Logger, slog.New(slog.DiscardHandler)).With("plugin", p.label)
	p.log = newJournal(logger)
	if p.user, err = findAccount(o.User, logger); err != nil {
		return err
	}
	sum, err := p.pin()
	if err != nil {
		return err
	}
	switch {
	case o.SHA256 == "" || strings.EqualFold(o.SHA256, sum):
	case sum == "":
		return fmt.Errorf("sha256 is set, but the command gives %s no script to check; name the script's file, or remove sha256", o.Command[0])
	default:
		return fmt.Errorf("%s has sha256 %s, not %s; restore the file, or update sha256 if you changed it", p.command.file, sum, o.SHA256)
	}
	p.digest = p.command.digest(sum)
	return nil
}

// pin copies the program out of reach, and returns the digest of the copy.
func (p *Program) pin() (string, error) {
	if p.command.file == "" {
		return "", nil
	}
	file, err := openRegular(p.command.file)
	if err != nil {
		return "", err
	}
	defer file.Close()
	if p.image, err = freeze(filepath.Base(p.command.file), io.LimitReader(file, maxProgram)); err != nil {
		return "", fmt.Errorf("copy %s: %w", p.command.file, err)
	}
	if err := p.command.inspect(p.pinned()); err != nil {
		return "", err
	}
	return hash(p.pinned())
}

func (p *Program) pinned() io.Reader { return io.NewSectionReader(p.image, 0, maxProgram) }

// Digest changes when the program does, or a file that its arguments name. For
// a lone program or script, it is that file's SHA-256 in hex.
func (p *Program) Digest() string { return p.digest }

// Warnings tells what its processes have done wrong in the last minute that was
// no cause to end them.
func (p *Program) Warnings() (warnings []string) {
	for _, complaint := range p.log.complaints() {
		warnings = append(warnings, fmt.Sprintf("plugin %s: %s", p.label, complaint))
	}
	return warnings
}

// Close frees the pinned bytes. Processes that have started run on.
func (p *Program) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	image := p.image
	p.image, p.closed = nil, true
	if image == nil {
		return nil
	}
	return image.Close()
}

func (p *Program) blame(err error) error { return fmt.Errorf("plugin %s: %w", p.label, err) }

// openRegular opens a file of bounded size, and no pipe or device, which could block.
func openRegular(path string) (*os.File, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return nil, fmt.Errorf("%s does not exist; build it, or correct the command", path)
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a regular file; the command must name the plugin's program", path)
	case info.Size() > maxProgram:
		return nil, fmt.Errorf("%s is larger than the %d MiB that a plugin may have", path, maxProgram>>20)
	}
	return os.Open(path)
}

func hash(r io.Reader) (string, error) {
	h := sha256.New()
	_, err := io.Copy(h, r)
	return hex.EncodeToString(h.Sum(nil)), err
}
