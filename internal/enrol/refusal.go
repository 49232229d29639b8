package enrol

import (
	"errors"
	"strings"
	"unicode"

	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
)

const maxReason = 400

// Cause is why a request has failed. The numbers are on the wire.
type Cause uint32

// The causes.
const (
	// Failed has its cause in words.
	Failed Cause = iota + 1
	Forged
	Unknown
	Expired
	Cancelled
	Used
	// Offline means that the request never reached an authority.
	Offline
	Busy
	// Unanswered means that the request may have been granted.
	Unanswered
)

var explanations = map[Cause]string{
	Forged:     "the request was altered on its way, and the invitation did not sign it",
	Unknown:    `the CA does not know this invitation; make another with "plait ca invite", in the folder that the authority serves`,
	Expired:    `the invitation has expired; make another with "plait ca invite"`,
	Cancelled:  `the invitation was cancelled; make another with "plait ca invite"`,
	Used:       `the invitation is already used; "plait ca invitations" shows by which node, to be revoked if it is not yours`,
	Offline:    `the authority is offline: no node in reach serves the CA's folder; start it or see its "plait status", and run this again`,
	Busy:       "the member has too many requests; run this again in a moment",
	Unanswered: "the request was cut off before its answer; run the same command again to finish",
}

// Refusal is a request's failure, as it crosses the network.
type Refusal struct {
	Cause Cause
	// Reason is for a cause that does not say it all.
	Reason string
}

func (r *Refusal) Error() string {
	switch text, known := explanations[r.Cause]; {
	case !known:
		return r.Reason
	case r.Reason != "":
		return text + " (" + r.Reason + ")"
	default:
		return text
	}
}

// CauseOf returns zero for an error that is no [Refusal].
func CauseOf(err error) Cause {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal.Cause
	}
	return 0
}

// Refuse returns the answer for an error.
func Refuse(err error) *enrolpb.Answer {
	refusal, ok := errors.AsType[*Refusal](err)
	if !ok {
		refusal = &Refusal{Failed, err.Error()}
	}
	return &enrolpb.Answer{Cause: uint32(refusal.Cause), Reason: plain(refusal.Reason)}
}

// Err returns the refusal in an answer, or nil.
func Err(answer *enrolpb.Answer) error {
	if answer.GetCause() == 0 {
		return nil
	}
	return &Refusal{Cause(answer.GetCause()), plain(answer.GetReason())}
}

// plain makes another machine's words fit for a terminal.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text[:min(len(text), maxReason)])
}
