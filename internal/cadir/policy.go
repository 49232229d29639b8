package cadir

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plait-mesh/plait/transport/identity"
)

// The CA keeps each policy that it has signed in a file of its own, named by its number.
// That file is written before the policy leaves, so no number is given twice.
const (
	policiesDir  = "policies"
	policySuffix = ".policy"
	keptPolicies = 100
)

// PolicyPath is where the CA in dir keeps a policy.
func PolicyPath(dir string, number uint64) string {
	return filepath.Join(dir, policiesDir, fmt.Sprint(number, policySuffix))
}

// SignPolicy signs a text in place of the policy that is in force, whose number is zero
// if there is none. The new number is above that too, even if the folder is from a backup.
func (f *Folder) SignPolicy(text []byte, inForce uint64, now time.Time) (p *identity.Policy, err error) {
	err = f.update(func(ca *identity.Authority) error {
		if err := os.MkdirAll(f.path(policiesDir), 0o700); err != nil {
			return err
		}
		numbers, err := policyNumbers(f.dir)
		if err != nil {
			return err
		}
		if p, err = ca.SignPolicy(text, slices.Max(append(numbers, inForce))+1, inForce, now); err != nil {
			return err
		}
		tidy(f.path(policiesDir), filepath.Base(PolicyPath(f.dir, p.Number)))
		if err := write(PolicyPath(f.dir, p.Number), p.Raw); err != nil {
			return err
		}
		for _, number := range numbers[:max(0, len(numbers)+1-keptPolicies)] {
			remove(PolicyPath(f.dir, number))
		}
		return nil
	})
	return p, err
}

// policyNumbers returns those of the policies in the folder, in order.
func policyNumbers(dir string) (numbers []uint64, err error) {
	entries, err := os.ReadDir(filepath.Join(dir, policiesDir))
	for _, entry := range entries {
		digits, isPolicy := strings.CutSuffix(entry.Name(), policySuffix)
		if number, err := strconv.ParseUint(digits, 10, 64); isPolicy && err == nil {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

// PreviousPolicy returns the last policy that was in force with another text than this,
// given the number that this replaced. It is nil if there was none.
func PreviousPolicy(dir string, text []byte, replaces uint64) (*identity.Policy, error) {
	trust, _, err := Read(dir)
	if err != nil {
		return nil, err
	}
	for replaces != 0 {
		path := PolicyPath(dir, replaces)
		data, err := read(path)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf(`the CA in %s does not have policy %d; apply that text from your own copy, with "plait policy apply"`, dir, replaces)
		} else if err != nil {
			return nil, err
		}
		p, err := trust.ParsePolicy(data)
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s: %w", path, err)
		case p.Number != replaces:
			return nil, fmt.Errorf("%s holds policy %d", path, p.Number)
		case !bytes.Equal(p.Text, text):
			return p, nil
		}
		replaces = p.Replaces
	}
	return nil, nil
}
