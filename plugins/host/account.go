package host

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
)

// nobodyID is nobody's user and group, for systems that list no users.
const nobodyID = 65534

// account is who a plugin runs as. The zero value is whoever runs the host.
type account struct {
	name     string
	uid, gid int
}

// other reports whether starting the plugin changes the user.
func (a account) other() bool { return a.uid != 0 }

func findAccount(name string, log *slog.Logger) (account, error) {
	if os.Geteuid() != 0 {
		if self, err := user.Current(); name != "" && err == nil && name != self.Username && name != self.Uid {
			log.Warn("only root can change a plugin's user, so it runs as the current one", "user", name)
		}
		return account{}, nil
	}
	wanted := cmp.Or(name, "nobody")
	found, err := user.Lookup(wanted)
	if err != nil {
		found, err = user.LookupId(wanted)
	}
	if err == nil {
		uid, uidErr := strconv.Atoi(found.Uid)
		gid, gidErr := strconv.Atoi(found.Gid)
		return account{found.Username, uid, gid}, cmp.Or(uidErr, gidErr)
	}
	if name == "" {
		return account{wanted, nobodyID, nobodyID}, nil
	}
	if id, err := strconv.ParseUint(name, 10, 31); err == nil {
		return account{name, int(id), int(id)}, nil
	}
	return account{}, fmt.Errorf("there is no user %q; create it, or remove the user setting to run as nobody", name)
}

// obstacle returns the outermost folder on the way to path, or path itself,
// that the account may not enter or run. It returns "" if there is none.
func (a account) obstacle(path string) string {
	if !a.other() {
		return ""
	}
	paths := []string{path}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		paths = append(paths, target)
	}
	obstacle := ""
	for _, path := range paths {
		for ; path != filepath.Dir(path); path = filepath.Dir(path) {
			if info, err := os.Stat(path); err == nil && !a.mayExecute(info) {
				obstacle = path
			}
		}
	}
	return obstacle
}

// advice says how to bring path within the account's reach, or is empty if it is.
func (a account) advice(path string) string {
	obstacle := a.obstacle(path)
	if obstacle == "" {
		return ""
	}
	return fmt.Sprintf("user %s cannot reach %s: move it, set the plugin's user to one who can, or run \"chmod o+x %s\"", a.name, path, obstacle)
}
