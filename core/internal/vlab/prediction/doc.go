// Package prediction holds the simulator to what whole nodes do. It has only tests.
package prediction
