package identity

import (
	"fmt"
	"regexp"
	"strings"
)

var (
	namePattern  = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9-]*[A-Za-z0-9])?$`)
	groupPattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]*$`)
)

// maxName is the length of a DNS label.
const maxName = 63

// ParseName returns a node name as certificates spell it, in lower case.
func ParseName(text string) (string, error) {
	name := strings.TrimSpace(text)
	if len(name) > maxName || !namePattern.MatchString(name) {
		return "", fmt.Errorf(`%.70q is not a node name: use up to %d of a-z, 0-9 and "-", with no "-" at either end`, text, maxName)
	}
	return strings.ToLower(name), nil
}

// ParseGroup returns a group name as certificates spell it, in lower case.
func ParseGroup(text string) (string, error) {
	group := strings.TrimSpace(text)
	if len(group) > maxName || !groupPattern.MatchString(group) {
		return "", fmt.Errorf(`%.70q is not a group name: use up to %d of a-z, 0-9, "_", "-" and ".", starting with neither of the last two`, text, maxName)
	}
	return strings.ToLower(group), nil
}

func wellSpelt(text string, parse func(string) (string, error)) bool {
	parsed, err := parse(text)
	return err == nil && parsed == text
}
