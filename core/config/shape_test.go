package config

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/internal/base/hcltext"
)

// nestings has each way to make HCL's parser or evaluator recurse: the text
// before, the part that repeats going in, the middle, and the part that repeats coming out.
var nestings = map[string][4]string{
	"parentheses":        {"a = ", "(", "1", ")"},
	"lists":              {"a = ", "[", "1", "]"},
	"objects":            {"a = ", "{a=", "1", "}"},
	"blocks":             {"", "a {\n", "", "}\n"},
	"calls":              {"a = ", "env(", "1", ")"},
	"templates":          {"a = ", `"${`, "1", `}"`},
	"heredocs":           {"a = ", "<<E\n${", "1", "}\nE\n"},
	"directives":         {`a = "`, "%{if true}", "", ""},
	"loop directives":    {`a = "`, "%{for a in b}", "", ""},
	"minus":              {"a = ", "-", "1", ""},
	"not":                {"a = ", "!", "true", ""},
	"sums":               {"a = ", "1+", "1", ""},
	"true branches":      {"a = ", "true?", "1", ":1"},
	"false branches":     {"a = ", "true?1:", "1", ""},
	"indexes":            {"a = b[0]", "[0]", "", ""},
	"splats":             {"a = b[*]", "[*]", "", ""},
	"attributes":         {"a = b", ".c", "", ""},
	"across lines":       {"a = (", "-\n", "1)", ""},
	"across comments":    {"a = [", "! # c\n", "1]", ""},
	"within a for":       {"a = {for b in c :", "-\n", "1}", ""},
	"mismatched closers": {"a = ", "(]", "", ""},
}

func nested(n [4]string, depth int) string {
	return n[0] + strings.Repeat(n[1], depth) + n[2] + strings.Repeat(n[3], depth) + "\n"
}

func TestEveryKindOfNestingIsLimited(t *testing.T) {
	for name, n := range nestings {
		t.Run(name, func(t *testing.T) {
			_, err := parse(nested(n, hcltext.MaxDepth+1))
			wantProblems(t, err, "nested deeper than 64")
			if _, err := parse(nested(n, hcltext.MaxDepth-2)); strings.Contains(fmt.Sprint(err), "nested deeper") {
				t.Errorf("under the limit: %v", err)
			}
		})
	}
	equal(t, mustParse(t, "listen = "+strings.Repeat("(", hcltext.MaxDepth)+`":1"`+strings.Repeat(")", hcltext.MaxDepth)).Listen, []string{":1"})
}

func TestLengthIsNotDepth(t *testing.T) {
	deep := strings.Repeat("({[-", 100)
	c := mustParse(t, "# "+deep+"\n/* "+deep+" */\nplugin \"p\" {\ncommand = [\""+deep+`", "`+
		strings.Repeat("%{if true}x%{endif}", 100)+`"`+strings.Repeat(", -1", 100)+"]\n}")
	equal(t, len(c.Plugins[0].Command), 102)
}

func TestCommentAcrossALexingStepIsStillAComment(t *testing.T) {
	equal(t, mustParse(t, "/*"+strings.Repeat("(", hcltext.LexStep/8)+"*/ listen = 1").Listen, []string{":1"})
}

func TestSizeIsLimitedForAllFilesTogether(t *testing.T) {
	_, err := Load(folder(t, "a.hcl", "\n", "b.hcl", strings.Repeat(" ", maxBytes)))
	wantProblems(t, err, "b.hcl:0: the config is too large: the limit is 4 MiB")

	budget := 5
	if _, f := hcltext.Split("a.hcl", "a = 1\n", &budget); f != nil {
		t.Fatal(f.Message)
	}
	if _, f := hcltext.Split("b.hcl", "b = 1\n", &budget); f == nil {
		t.Error("two files passed a limit on tokens that one nearly fills")
	}
}

func TestCostlyExpressionsAreRefused(t *testing.T) {
	ten := "[1,1,1,1,1,1,1,1,1,1]"
	for expression, want := range map[string]string{
		strings.Repeat("[for a in "+ten+" : ", 20) + "1" + strings.Repeat("]", 20):              "no objects, loops or indexes",
		`"` + strings.Repeat("%{for a in "+ten+"}", 20) + strings.Repeat("%{endfor}", 20) + `"`: "no objects, loops or indexes",
		strings.Repeat(ten+"[*][", 12) + "1" + strings.Repeat("]", 12):                          "no objects, loops or indexes",

		`"x${1e99999999}"`:                  "out of range",
		`"x${1e-99999999}"`:                 "out of range",
		`1e70 * 1e70`:                       "out of range",
		`"1e99999999" % 3`:                  "a number belongs here",
		strings.Repeat("9", 100):            "more than 64 characters",
		`"` + strings.Repeat("$ ", 2000):    "more than 1000 lines or escapes",
		fmt.Sprintf("file(%q)", os.DevNull): "not a regular file",
	} {
		_, err := parse("state_dir = " + expression)
		wantProblems(t, err, want)
	}
}

func TestFileFunctionIsLimited(t *testing.T) {
	dir := folder(t, "large", strings.Repeat("x", maxBytes+1), "small", strings.Repeat("x", 100<<10),
		"a.hcl", `state_dir = file("large")`, "b.hcl", `state_dir = "`+strings.Repeat(`${file("small")}`, 200)+`"`)
	_, err := Load(dir + "/a.hcl")
	wantProblems(t, err, "file() reads at most 4 MiB")
	_, err = Load(dir + "/b.hcl")
	wantProblems(t, err, "more than 16 MiB of text")
}

func TestFloodOfErrorsIsCounted(t *testing.T) {
	_, err := parse(strings.Repeat("x {}\n", 1100))
	e, _ := errors.AsType[*Errors](err)
	equal(t, [2]int{len(e.Problems), e.Omitted}, [2]int{100, 1000})
	if !strings.HasSuffix(err.Error(), "and 1000 more") {
		t.Errorf("the report does not say what it leaves out: %.200s", err)
	}
}

// BenchmarkWorstConfigs loads the costliest files that we know of, each as large as the limits let it be.
func BenchmarkWorstConfigs(b *testing.B) {
	fill := func(before, unit string) string {
		return before + strings.Repeat(unit, (maxBytes-len(before))/len(unit))
	}
	files := map[string]string{
		"one comment":         fill("#", "x"),
		"open comments":       fill("", "/* "),
		"line ends":           fill("", "\n"),
		"invalid characters":  fill("", "@"),
		"late tokens":         fill("#"+strings.Repeat("x", maxBytes-hcltext.LexStep)+"\n", ","),
		"broken items":        strings.Repeat("@\n", hcltext.MaxTokens/2),
		"swallowed closers":   "a {\n" + strings.Repeat("a {\nx=1 2}\n", hcltext.MaxTokens/9-1),
		"long heredoc":        "state_dir = <<E\n" + strings.Repeat(strings.Repeat("x", 4000)+"\n", hcltext.MaxPieces) + "E\n",
		"extreme numbers":     "strategy a {\nx = [" + strings.Repeat("1e-99999999,", hcltext.MaxTokens/2-10) + "]\n}",
		"conditional of list": "strategy a {\nx = true ? [" + strings.Repeat(`1,true,`, hcltext.MaxTokens/4-10) + "] : []\n}",
	}
	var keys, peers strings.Builder
	for i := range hcltext.MaxTokens / 4 {
		fmt.Fprintf(&keys, "k%d = 1\n", i)
	}
	for i := range maxBlocks {
		fmt.Fprintf(&peers, "peer \"n%d\" {\n  address = \"n%[1]d.example\"\n}\n", i)
	}
	files["unknown keys"], files["most peers"] = keys.String(), peers.String()
	files["deep lists"] = nested(nestings["lists"], maxBytes/2-10)
	for name, text := range files {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, _ = parse(text)
			}
		})
	}
}
