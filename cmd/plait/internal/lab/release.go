//go:build linux

package lab

import (
	"bytes"
	"fmt"
	"os/exec"
	"path"
	"sync"
)

// FirstRelease is the commit that later versions must stay compatible with.
const FirstRelease = "fc3103bcefec097edd84221f353a9c51644ded2c"

// Release is [Build] for a program of the first release, such as "cmd/plait".
func Release(t T, folder string) string {
	t.Helper()
	return BuildIn(t, ReleaseSource(t), path.Join(module, folder))
}

// release spares parallel tests from each preparing the source.
var release struct {
	sync.Mutex
	source string
}

// ReleaseSource returns a folder with the first release's files, which must not
// be changed. It calls [Unavailable] if that commit or its modules are missing.
func ReleaseSource(t T) string {
	t.Helper()
	release.Lock()
	defer release.Unlock()
	if release.source != "" {
		return release.source
	}
	Need(t, "go", "git", "tar")
	root := Root(t)
	if output, err := exec.Command("git", "-C", root, "cat-file", "-e", FirstRelease).CombinedOutput(); err != nil {
		Unavailable(t, fmt.Sprintf("the first release (commit %.7s) is not in this checkout's history; use a full clone. %s", FirstRelease, output))
	}
	// Go's build cache knows a package by its folder, so the folder is kept between runs.
	source, err := cached(FirstRelease, func(draft string) error { return unpack(root, FirstRelease, draft) })
	if err != nil {
		t.Fatalf("unpack the first release: %v", err)
	}
	if exec.Command("go", "list", "-C", source, "-buildvcs=false", "-deps", "./...").Run() != nil {
		Unavailable(t, `the first release's modules are missing; run "make compat-modules"`)
	}
	release.source = source
	return source
}

// unpack fills a folder with a commit's files.
func unpack(repository, commit, folder string) error {
	archive, err := exec.Command("git", "-C", repository, "archive", commit).Output()
	if err != nil {
		return fmt.Errorf("git archive: %w", err)
	}
	tar := exec.Command("tar", "-x", "--no-same-owner", "--no-same-permissions", "-C", folder)
	tar.Stdin = bytes.NewReader(archive)
	if output, err := tar.CombinedOutput(); err != nil {
		return fmt.Errorf("tar: %w\n%s", err, output)
	}
	return nil
}
