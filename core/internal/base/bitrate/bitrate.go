// Package bitrate reads the rate of a link as people write it.
package bitrate

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
)

// Max is the highest rate, in bits a second.
const Max = 1e13

var (
	pattern = regexp.MustCompile(`^(\d*\.?\d+) *([kKmMgGtT]?)(?:(?i:bits?(?:/s)?)|bps|b/s)$`)
	// grouped matches "50.000kbit", as much of Europe writes fifty megabits.
	grouped = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3} *[kKbB]`)
	units   = map[string]float64{"": 1, "k": 1e3, "K": 1e3, "m": 1e6, "M": 1e6, "g": 1e9, "G": 1e9, "t": 1e12, "T": 1e12}
)

// Parse takes bits a second. It refuses "MB", which may mean bytes.
func Parse(text string) (uint64, error) {
	parts := pattern.FindStringSubmatch(text)
	if parts == nil {
		return 0, fmt.Errorf(`a rate in bits, such as "500kbit", "20Mbit" or "1Gbit", belongs here, not %q`, text)
	}
	if grouped.MatchString(text) {
		return 0, fmt.Errorf(`the point in %q may mark thousands or decimals; write a rate such as "50000kbit" or "1.5Mbit"`, text)
	}
	number, err := strconv.ParseFloat(parts[1], 64)
	bits := math.Round(number * units[parts[2]])
	if err != nil || bits < 1 || bits > Max {
		return 0, fmt.Errorf(`a rate is from "1bit" to "10Tbit", not %q`, text)
	}
	return uint64(bits), nil
}
