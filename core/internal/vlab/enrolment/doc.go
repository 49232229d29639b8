// Package enrolment plays invitations, renewals and changes of CA on whole nodes,
// in virtual time. It has only tests.
package enrolment
