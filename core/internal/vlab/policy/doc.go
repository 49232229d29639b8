// Package policy tests the signed policy on whole nodes. It has only tests.
package policy
