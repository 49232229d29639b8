//go:build linux

package lab

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
)

const (
	debianRelease = "bookworm"
	// debianPackages are a server's, and what a plugin in Python needs.
	debianPackages = "systemd,systemd-sysv,systemd-resolved,dbus,iproute2,python3-grpcio,python3-protobuf"
)

// cached returns a folder in the user's cache. If that is missing, fill makes it in a
// draft, so that it is there whole or not at all.
func cached(name string, fill func(draft string) error) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	folder := filepath.Join(cache, "plait-lab", name)
	if exists(folder) {
		return folder, nil
	}
	if err := os.MkdirAll(filepath.Dir(folder), 0o755); err != nil {
		return "", err
	}
	draft, err := os.MkdirTemp(filepath.Dir(folder), "draft")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(draft)
	if err := fill(draft); err != nil {
		return "", err
	}
	// Another process may have been first, which is as good.
	if err := os.Rename(draft, folder); err != nil && !exists(folder) {
		return "", err
	}
	return folder, nil
}

// output runs a command outside any lab.
func output(command ...string) (string, error) {
	printed, err := exec.Command(command[0], command[1:]...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", strings.Join(command, " "), err, excerpt(string(printed)))
	}
	return string(printed), nil
}

// debianRoot returns the files of a small Debian system, from the mirror that this machine's apt uses.
var debianRoot = sync.OnceValues(func() (string, error) {
	name := fmt.Sprintf("%s-%.4x", debianRelease, sha256.Sum256([]byte(debianPackages)))
	folder, err := cached(name, func(draft string) error {
		mirrors, err := output("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian")
		if err != nil {
			return err
		}
		mirror, _, _ := strings.Cut(mirrors, "\n")
		if mirror == "" {
			return fmt.Errorf("apt knows no mirror of Debian; run %q on a Debian machine", "apt-get update")
		}
		// What debootstrap mounts ends with its namespace, however it fails.
		_, err = output("unshare", "--mount", "debootstrap", "--variant=minbase", "--include="+debianPackages, debianRelease, filepath.Join(draft, "root"), mirror)
		return err
	})
	return filepath.Join(folder, "root"), err
})

var releasePackage sync.Mutex

// ReleasePackage returns the first release's .deb, as its own "make dist" builds it.
func ReleasePackage(t T) string {
	t.Helper()
	Need(t, "make")
	root, source := Root(t), ReleaseSource(t)
	releasePackage.Lock()
	defer releasePackage.Unlock()
	folder, err := cached(FirstRelease+"-"+runtime.GOARCH, func(draft string) error {
		// Its Makefile would ask git for this.
		version, err := output("git", "-C", root, "log", "-1", "--date=format:%Y%m%d", "--format=format:0.0.0+%cd.g%h", FirstRelease)
		if err != nil {
			return err
		}
		if err := os.CopyFS(draft, os.DirFS(source)); err != nil {
			return err
		}
		_, err = output("env", "-u", "MAKEFLAGS", "make", "-C", draft, "dist", "ARCHITECTURES="+runtime.GOARCH, "VERSION="+version)
		return err
	})
	debs, _ := filepath.Glob(filepath.Join(folder, "dist/*.deb"))
	if err != nil || len(debs) != 1 {
		t.Fatalf("build the first release's package in %s: found %q: %v", folder, debs, err)
	}
	return debs[0]
}
