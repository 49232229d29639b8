package directory

import (
	"strings"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
)

// maxText bounds each text in a record.
const maxText = 512

// Policy is what a member says of the network's policy.
type Policy struct {
	// Number and Header are those of the latest that it has dealt with, if any.
	Number uint64
	Header []byte
	// Declined says that it keeps to its own config.
	Declined bool
	// Failure says what of the policy is not in force there.
	Failure string
	// Overrides names the blocks in which its own config wins.
	Overrides []string
	// Signed is the whole policy, while the record carries it past a node that is too old for it.
	Signed []byte
}

func policyOf(record *wirepb.Policy) *Policy {
	if record == nil {
		return nil
	}
	return &Policy{
		Number: record.GetNumber(), Header: record.GetHeader(), Declined: record.GetDeclined(), Failure: clip(record.GetFailure()),
		Overrides: first(record.GetOverrides(), maxListed), Signed: record.GetSigned(),
	}
}

func (p *Policy) record() *wirepb.Policy {
	if p == nil {
		return nil
	}
	return &wirepb.Policy{
		Number: p.Number, Header: p.Header, Declined: p.Declined, Failure: clip(p.Failure), Overrides: first(p.Overrides, maxListed), Signed: p.Signed,
	}
}

func clip(text string) string { return strings.ToValidUTF8(text[:min(len(text), maxText)], "?") }
