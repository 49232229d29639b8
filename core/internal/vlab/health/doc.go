// Package health tests what whole nodes say of their readiness, and of their firewalls'
// denials. It has only tests.
package health
