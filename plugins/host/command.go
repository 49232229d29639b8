package host

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// systemPath is a plugin's PATH. Commands are looked up here first, so that a
// config means the same in a shell as under a service manager.
const systemPath = "/usr/local/bin:/usr/bin:/bin"

// interpreters matches the programs whose script, not themselves, is the plugin.
var interpreters = regexp.MustCompile(`^(env|(ba|da|z|k)?sh|python|pypy|node|nodejs|deno|bun|ruby|perl|php|lua|luajit|java)[0-9.]*$`)

// command is a command line, split around the one file that is pinned.
type command struct {
	dir string
	// interpreter is an absolute path and the arguments before the script. It
	// is empty for a native program.
	interpreter []string
	// file is the program or the script, as an absolute path. It is empty for
	// the likes of "python3 -m module".
	file string
	args []string
}

func parseCommand(words []string, dir string) (command, error) {
	if len(words) > 1 && filepath.Base(words[0]) == "go" && words[1] == "run" {
		return command{}, errors.New(`"go run" cannot be a plugin's command; run "go build", and name the program that it makes`)
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return command{}, err
	}
	c := command{dir: dir}
	program, err := c.find(words[0])
	if err != nil {
		return command{}, err
	}
	args := slices.Clone(words[1:])
	if !isInterpreter(program) {
		c.file, c.args = program, args
		return c, nil
	}
	script := slices.IndexFunc(args, func(arg string) bool { return isFile(c.path(arg)) && !isInterpreter(arg) })
	if script < 0 {
		c.interpreter = append([]string{program}, args...)
		return c, nil
	}
	c.interpreter = append([]string{program}, args[:script]...)
	c.file, c.args = c.path(args[script]), args[script+1:]
	return c, nil
}

// find resolves a command's first word.
func (c command) find(name string) (string, error) {
	if filepath.Base(name) != name {
		return c.path(name), nil
	}
	for folder := range strings.SplitSeq(systemPath, ":") {
		if path, err := exec.LookPath(filepath.Join(folder, name)); err == nil {
			return path, nil
		}
	}
	if path, err := exec.LookPath(name); err == nil {
		return path, nil
	}
	return "", fmt.Errorf("there is no %q on the PATH; for a file in %s, write %q", name, c.dir, "./"+name)
}

func (c command) path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(c.dir, name)
}

// inspect takes the interpreter from the file's "#!" line, if it has one. The
// kernel would do the same, but not for a copy on a noexec file system.
func (c *command) inspect(content io.Reader) error {
	if len(c.interpreter) > 0 {
		return nil
	}
	first, _ := bufio.NewReaderSize(content, 512).ReadSlice('\n')
	if line, ok := strings.CutPrefix(string(first), "#!"); ok {
		program := strings.TrimSpace(line)
		if i := strings.IndexAny(program, " \t"); i >= 0 {
			program, c.interpreter = program[:i], []string{strings.TrimSpace(program[i:])}
		}
		if !isFile(c.path(program)) {
			return fmt.Errorf("the first line of %s names the interpreter %q, which does not exist; install it, or correct the line", c.file, program)
		}
		c.interpreter = slices.Insert(c.interpreter, 0, c.path(program))
	}
	return nil
}

// digest extends the pinned file's digest by those of the files among the arguments.
func (c command) digest(pinned string) string {
	all := pinned
	for _, arg := range c.args {
		if file, err := openRegular(c.path(arg)); err == nil {
			sum, _ := hash(file) // A file that cannot be read is the plugin's to complain of.
			file.Close()
			all += sum
		}
	}
	if all == pinned && pinned != "" {
		return pinned
	}
	sum, _ := hash(strings.NewReader(all))
	return sum
}

func isInterpreter(path string) bool { return interpreters.MatchString(filepath.Base(path)) }

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}
