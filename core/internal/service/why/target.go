package why

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/target"
)

var hostPattern = regexp.MustCompile(`^[a-z0-9_][a-z0-9_.-]*$`)

// hostName drops a final dot.
func hostName(text string) (string, error) {
	name := strings.TrimRight(text, ".")
	if len(name) > 253 || !hostPattern.MatchString(name) {
		return "", errors.New("it is not a DNS name")
	}
	return name, nil
}

func parseTarget(text string) (config.Target, error) {
	t, ok := target.Parse(text, hostName)
	if !ok {
		return config.Target{}, fmt.Errorf(`%.70q is not a target; write "db:5432", "db.plait", "10.99.0.2:53/udp" or "[fd99::2]:22"`, text)
	}
	return config.Target{Host: t.Host, Protocol: config.Protocol(t.Protocol), Port: t.Port}, nil
}
