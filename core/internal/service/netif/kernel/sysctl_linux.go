package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
)

const (
	forwardAllIPv4 = "net/ipv4/ip_forward"
	forwardAllIPv6 = "net/ipv6/conf/all/forwarding"
	// validMark has rp_filter heed a packet's mark.
	validMark = "net/ipv4/conf/all/src_valid_mark"
)

func forwardIPv4(device string) string { return "net/ipv4/conf/" + device + "/forwarding" }
func acceptRA(device string) string    { return "net/ipv6/conf/" + device + "/accept_ra" }

// notePattern admits no sysctl but those above.
var notePattern = regexp.MustCompile(`^(net/ipv[46]/conf/[^/]+/(?:forwarding|accept_ra|src_valid_mark))=(\d)$`)

// readSysctl gives nothing for one that the kernel lacks.
func readSysctl(name string) string {
	value, _ := os.ReadFile("/proc/sys/" + name)
	return strings.TrimSpace(string(value))
}

func openSysctl(name string) (*os.File, error) { return os.OpenFile("/proc/sys/"+name, os.O_WRONLY, 0) }

func canWriteSysctl(name string) bool {
	file, err := openSysctl(name)
	return err == nil && file.Close() == nil
}

// writeSysctl takes an interface that has gone for a success.
func writeSysctl(name, value string) error {
	file, err := openSysctl(name)
	if err == nil {
		_, err = file.WriteString(value)
		_ = file.Close() // the write has told all
	}
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return fmt.Errorf("cannot set %s to %s: %w", strings.ReplaceAll(name, "/", "."), value, cmp.Or(errors.Unwrap(err), err))
}

// Forwards reports whether the kernel passes on what comes in by an interface. It
// assumes so where it cannot tell.
func Forwards(device string, ipv6 bool) bool {
	if ipv6 {
		return readSysctl(forwardAllIPv6) != "0"
	}
	return readSysctl(forwardIPv4(device)) != "0"
}

// sysctls has the earlier value of each that the node has changed. The nftables table
// holds a copy, which like the changes outlasts a kill, but not a reboot.
type sysctls map[string]string

func (s sysctls) recall(notes []string) {
	for _, note := range notes {
		if match := notePattern.FindStringSubmatch(note); match != nil && s[match[1]] == "" {
			s[match[1]] = match[2]
		}
	}
}

// wanted returns the values that a state needs.
func (s sysctls) wanted(device string, state State, view View) map[string]string {
	values := map[string]string{}
	if state.Exit != nil {
		values[validMark] = "1"
	}
	// IPv4 is turned on for each interface, since the switch for all would erase their
	// own. Once somebody else has used that switch, the settings are theirs.
	theirs := readSysctl(forwardAllIPv4) == "1"
	if theirs {
		maps.DeleteFunc(s, func(name, _ string) bool { return name == forwardIPv4(path.Base(path.Dir(name))) })
	}
	if state.ForwardIPv4 {
		values[forwardIPv4(device)] = "1"
	}
	if state.ForwardIPv6 {
		values[forwardAllIPv6] = "1"
	}
	// A kernel that forwards IPv6 ignores router advertisements unless it is told not to.
	ours := state.ForwardIPv6 && (s[forwardAllIPv6] != "" || readSysctl(forwardAllIPv6) == "0")
	for _, address := range view.Addresses {
		switch name := acceptRA(address.Interface); {
		case address.Interface == "lo":
		case address.Addr().Is4() && state.ForwardIPv4 && !theirs:
			values[forwardIPv4(address.Interface)] = "1"
		case address.Addr().Is6() && ours && (s[name] != "" || readSysctl(name) == "1"):
			values[name] = "2"
		}
	}
	return values
}

// inOrder puts accept_ra before forwarding.
func inOrder(values map[string]string) []string {
	return slices.SortedFunc(maps.Keys(values), func(a, b string) int {
		return cmp.Or(cmp.Compare(path.Base(a), path.Base(b)), cmp.Compare(a, b))
	})
}

// restore puts back all but those in keep.
func (s sysctls) restore(keep map[string]string) (err error) {
	for _, name := range slices.Backward(inOrder(s)) {
		if keep[name] != "" {
			continue
		}
		if readSysctl(name) != s[name] {
			if failure := writeSysctl(name, s[name]); failure != nil {
				err = cmp.Or(err, failure)
				continue
			}
		}
		delete(s, name)
	}
	return err
}

// note remembers the values that set is about to change. One that is read-only
// belongs to whoever changes it from outside.
func (s sysctls) note(wanted map[string]string) (o opened) {
	for name, value := range wanted {
		if now := readSysctl(name); now != value && s[name] == "" && notePattern.MatchString(name+"="+now) && canWriteSysctl(name) {
			s[name] = now
		}
	}
	for _, name := range inOrder(s) {
		if device := path.Base(path.Dir(name)); name == forwardIPv4(device) {
			o.interfaces = append(o.interfaces, device)
		}
		o.notes = append(o.notes, name+"="+s[name])
	}
	o.ipv6 = s[forwardAllIPv6] != ""
	return o
}

func (s sysctls) set(wanted map[string]string) (failures []error) {
	for _, name := range inOrder(wanted) {
		// One that has changed since note looked waits for the next pass.
		if readSysctl(name) == wanted[name] || s[name] == "" && canWriteSysctl(name) {
			continue
		}
		if failure := writeSysctl(name, wanted[name]); failure != nil {
			failures = append(failures, failure)
		}
	}
	return failures
}
