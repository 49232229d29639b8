// Package contract checks what a strategy declares and asks for against the routing
// contract. The daemon and the simulator share it, so that both refuse the
// same things in the same words.
package contract

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"

	"github.com/plait-mesh/plait/core/routing"
)

const maxSettings = 256

var (
	strategyName = regexp.MustCompile(`^[a-z0-9_-]{1,32}$`)
	keyName      = regexp.MustCompile(`^[a-z0-9_]{1,64}$`)
)

// CheckDefinition says what is wrong with a strategy's description of itself.
func CheckDefinition(d routing.Definition) error {
	if !strategyName.MatchString(d.Name) {
		return fmt.Errorf(`strategy name %.64q must be 1 to 32 lower-case letters, digits, "-" or "_"`, d.Name)
	}
	if err := declarations(d); err != nil {
		return fmt.Errorf("strategy %s: %w", d.Name, err)
	}
	return nil
}

func declarations(d routing.Definition) error {
	switch {
	case d.New == nil:
		return errors.New("its definition has no New function")
	case d.Refuses && !d.Members:
		return errors.New("it sets Refuses, and so must set Members too")
	case d.Warmup < 0:
		return fmt.Errorf("its warm-up is negative (%s)", d.Warmup)
	case len(d.Settings) > maxSettings:
		return fmt.Errorf("it declares %d settings; the limit is %d", len(d.Settings), maxSettings)
	}
	seen := make(map[string]bool, len(d.Settings))
	for _, s := range d.Settings {
		if !keyName.MatchString(s.Name) {
			return fmt.Errorf(`setting name %.80q must be 1 to 64 lower-case letters, digits or "_"`, s.Name)
		}
		if seen[s.Name] {
			return fmt.Errorf("setting %s is declared twice", s.Name)
		}
		seen[s.Name] = true
		if err := setting(s); err != nil {
			return err
		}
	}
	return nil
}

func setting(s routing.Setting) error {
	if err := s.Check(s.Default); err != nil {
		return fmt.Errorf("bad default: %w", err)
	}
	if _, text := s.Default.(routing.Text); !text && len(s.Choices) > 0 {
		return fmt.Errorf("setting %s has choices, but is not a string", s.Name)
	}
	for _, bound := range []routing.Value{s.Min, s.Max} {
		switch bound.(type) {
		case nil:
		case routing.Int, routing.Float, routing.Duration:
			if reflect.TypeOf(bound) != reflect.TypeOf(s.Default) {
				return fmt.Errorf("setting %s is a %T, but its bound %s is a %T", s.Name, s.Default, bound, bound)
			}
		default:
			return fmt.Errorf("setting %s has the bound %s, which is neither a number nor a duration", s.Name, bound)
		}
	}
	return nil
}
