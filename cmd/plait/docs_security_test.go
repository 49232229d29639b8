package main

import (
	"regexp"
	"strings"
	"testing"
)

func TestEverySecurityPromiseNamesTestsThatExist(t *testing.T) {
	exists, declaration := map[string]bool{}, regexp.MustCompile(`(?m)^func ((?:Test|Fuzz)\w+)\(`)
	for _, name := range projectFiles(t, ".go") {
		for _, found := range declaration.FindAllStringSubmatch(readProjectFile(t, name), -1) {
			exists[found[1]] = true
		}
	}
	// A row whose first cell is a sentence is a promise.
	promises := regexp.MustCompile(`(?m)^\| (.+\.) \|(.*)\|$`).FindAllStringSubmatch(readProjectFile(t, "docs/security.md"), -1)
	if len(promises) == 0 {
		t.Fatal("the page has no promise")
	}
	for _, promise := range promises {
		for name := range strings.SplitSeq(promise[2], ",") {
			if name = strings.Trim(name, " `"); !exists[name] {
				t.Errorf("%q names %q, which is no test", promise[1], name)
			}
		}
	}
}
