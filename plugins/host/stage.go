package host

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/hashicorp/go-plugin"

	"github.com/plait-mesh/plait/plugins/python"
)

const (
	// maxTempPath leaves room under the 104 bytes that a socket's path may have.
	maxTempPath = 52
	// maxSiblings bounds the links beside a script's copy.
	maxSiblings = 1024
)

// stage is the temporary folder that a plugin starts from. It is removed as
// soon as the host has connected, so that not even a killed host leaves it.
type stage string

// sockets is the one folder that the plugin may write to.
func (s stage) sockets() string { return filepath.Join(string(s), "s") }

// claimed is where the plugin's socket is moved to, out of its reach.
func (s stage) claimed() string { return filepath.Join(string(s), "socket") }

// code holds the program, under its own name.
func (s stage) code() string { return filepath.Join(string(s), "code") }

// tempDir is where stages go.
func (p *Program) tempDir() string {
	if dir := os.TempDir(); filepath.IsAbs(dir) && len(dir) <= maxTempPath && p.user.obstacle(dir) == "" {
		return dir
	}
	return "/tmp"
}

// prepare fills the stage, and returns the command that runs the plugin from
// it. A native program is not yet in place: see [link].
func (p *Program) prepare(s stage, handshake []string) (*exec.Cmd, error) {
	if err := errors.Join(os.Mkdir(s.sockets(), 0o700), os.Mkdir(s.code(), 0o700)); err != nil {
		return nil, err
	}
	c := p.command
	cmd := &exec.Cmd{Dir: c.dir, Env: slices.Concat(handshake, []string{
		plugin.EnvUnixSocketDir + "=" + s.sockets(),
		"PATH=" + systemPath,
		"LANG=C.UTF-8",
	})}
	if p.user.obstacle(c.dir) != "" {
		cmd.Dir = "/"
	}
	var staged []string
	if c.file != "" {
		staged = []string{filepath.Join(s.code(), filepath.Base(c.file))}
	}
	cmd.Args = slices.Concat(c.interpreter, staged, c.args)
	cmd.Path = cmd.Args[0]

	if len(c.interpreter) == 0 {
		cmd.Args[0] = c.file
	} else {
		modules := s.code()
		if c.file != "" {
			modules += string(os.PathListSeparator) + filepath.Dir(c.file)
		}
		// A fixed hash seed gives Python's sets the same order in every run.
		cmd.Env = append(cmd.Env, "PYTHONPATH="+modules, "PYTHONHASHSEED=0", "PYTHONUNBUFFERED=1", "PYTHONDONTWRITEBYTECODE=1")
		if err := p.stageScript(s); err != nil {
			return nil, err
		}
	}
	// The stage opens last, and whatever the umask.
	return cmd, errors.Join(os.Chmod(s.code(), 0o755), os.Chmod(string(s), 0o711))
}

// stageScript writes out the pinned script and the Python SDK. Links to the
// files beside the original let the script load its other parts.
func (p *Program) stageScript(s stage) error {
	if p.image != nil {
		if err := writeReadOnly(filepath.Join(s.code(), filepath.Base(p.command.file)), p.pinned()); err != nil {
			return err
		}
	}
	modules, err := python.SDK.ReadDir(".")
	if err != nil {
		return err
	}
	for _, module := range modules {
		source, err := python.SDK.Open(module.Name())
		if err == nil {
			err = writeReadOnly(filepath.Join(s.code(), module.Name()), source)
		}
		if err != nil && !errors.Is(err, os.ErrExist) {
			return err
		}
	}
	if p.image == nil {
		return nil
	}
	home, err := os.Open(filepath.Dir(p.command.file))
	if err != nil {
		return nil //nolint:nilerr // The folder may be gone; the pinned script can still run.
	}
	defer home.Close()
	siblings, _ := home.Readdirnames(maxSiblings)
	for _, name := range siblings {
		// This fails for the names written above, as it should.
		_ = os.Symlink(filepath.Join(home.Name(), name), filepath.Join(s.code(), name))
	}
	return nil
}

func writeReadOnly(path string, content io.Reader) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, content)
	return errors.Join(err, file.Chmod(0o555), file.Close())
}
