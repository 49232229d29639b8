package config

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"

	"github.com/plait-mesh/plait/core/internal/base/hcltext"
)

// maxBuilt bounds the text that functions and templates yield in one config.
const maxBuilt = 4 * maxBytes

// evaluate works out an expression in time and memory that are linear in its
// size. HCL's own evaluator cannot: loops and splats multiply when nested, a
// conditional compares every pair of items, and "1e999999999" is a number.
func (l *loader) evaluate(expression hclsyntax.Expression) (value, *fault) {
	at := expression.Range()
	switch e := expression.(type) {
	case *hclsyntax.LiteralValueExpr:
		return scalar(e.Val, at)
	case *hclsyntax.ParenthesesExpr:
		return l.evaluate(e.Expression)
	case *hclsyntax.TemplateWrapExpr:
		return l.evaluate(e.Wrapped)
	case *hclsyntax.TupleConsExpr:
		items, f := l.evaluateAll(e.Exprs...)
		return value{at: at, list: true, items: items}, f
	case *hclsyntax.TemplateExpr:
		parts, f := l.evaluateTexts(e.Parts)
		if f != nil {
			return value{}, f
		}
		return l.build(at, parts...)
	case *hclsyntax.FunctionCallExpr:
		return l.call(e)
	case *hclsyntax.UnaryOpExpr:
		return l.operate(at, e.Op, e.Val)
	case *hclsyntax.BinaryOpExpr:
		return l.operate(at, e.Op, e.LHS, e.RHS)
	case *hclsyntax.ConditionalExpr:
		return l.choose(e)
	case *hclsyntax.ScopeTraversalExpr:
		word := l.excerpt(at)
		if strings.EqualFold(word, "true") || strings.EqualFold(word, "false") {
			return scalar(cty.BoolVal(strings.EqualFold(word, "true")), at)
		}
		return value{}, faultf(at, "text needs quotes; did you mean %.70q?", word)
	}
	return value{}, faultf(at, "a config has no objects, loops or indexes; write the value out")
}

func (l *loader) evaluateAll(expressions ...hclsyntax.Expression) ([]value, *fault) {
	values := make([]value, len(expressions))
	for i, e := range expressions {
		var f *fault
		if values[i], f = l.evaluate(e); f != nil {
			return nil, f
		}
	}
	return values, nil
}

func (l *loader) evaluateTexts(expressions []hclsyntax.Expression) ([]string, *fault) {
	values, f := l.evaluateAll(expressions...)
	texts := make([]string, len(values))
	for i, v := range values {
		var err error
		if texts[i], err = v.asExactText(); err != nil {
			return nil, faultf(v.at, "%v", err)
		}
	}
	return texts, f
}

func (l *loader) build(at hcl.Range, parts ...string) (value, *fault) {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	if size > l.builtBytes {
		return value{}, faultf(at, "the config's expressions yield more than %d MiB of text", maxBuilt>>20)
	}
	l.builtBytes -= size
	return value{at: at, text: strings.Join(parts, ""), isText: true}, nil
}

func (l *loader) choose(e *hclsyntax.ConditionalExpr) (value, *fault) {
	condition, f := l.evaluate(e.Condition)
	if f != nil {
		return value{}, f
	}
	holds, err := condition.asBool()
	if err != nil {
		return value{}, faultf(condition.at, "%v", err)
	}
	if holds {
		return l.evaluate(e.TrueResult)
	}
	return l.evaluate(e.FalseResult)
}

func (l *loader) operate(at hcl.Range, op *hclsyntax.Operation, operands ...hclsyntax.Expression) (value, *fault) {
	values, f := l.evaluateAll(operands...)
	if f != nil {
		return value{}, f
	}
	arguments := make([]cty.Value, len(values))
	for i, v := range values {
		var err error
		if arguments[i], err = v.asOperand(op.Impl.Params()[i].Type); err != nil {
			return value{}, faultf(v.at, "%v", err)
		}
	}
	if (op == hclsyntax.OpDivide || op == hclsyntax.OpModulo) && arguments[1].AsBigFloat().Sign() == 0 {
		return value{}, faultf(at, "division by zero")
	}
	result, err := op.Impl.Call(arguments)
	if err != nil {
		return value{}, faultf(at, "%v", err)
	}
	return scalar(result, at)
}

func (l *loader) call(e *hclsyntax.FunctionCallExpr) (value, *fault) {
	if l.isPolicy {
		return value{}, faultf(e.NameRange, "a policy is the same on every node, so it calls no function; write the value out")
	}
	arguments, f := l.evaluateTexts(e.Args)
	if f != nil {
		return value{}, f
	}
	var text string
	var err error
	switch strings.ToLower(e.Name) {
	case "env":
		text, err = env(arguments)
	case "file":
		text, err = l.file(arguments)
	default:
		return value{}, faultf(e.NameRange, "unknown function %.64q; %s", e.Name, suggest(e.Name, []string{"env", "file"}))
	}
	if err != nil {
		return value{}, faultf(e.Range(), "%v", err)
	}
	return l.build(e.Range(), text)
}

func env(arguments []string) (string, error) {
	if len(arguments) < 1 || len(arguments) > 2 {
		return "", errors.New(`write env("NAME") or env("NAME", "fallback")`)
	}
	text, isSet := os.LookupEnv(arguments[0])
	if text == "" && len(arguments) == 2 {
		return arguments[1], nil
	}
	if !isSet {
		return "", fmt.Errorf(`environment variable %.64q is not set; set it, or write env(%.64[1]q, "fallback")`, arguments[0])
	}
	return text, nil
}

// file returns a file's text without the line ends that follow it.
func (l *loader) file(arguments []string) (string, error) {
	if len(arguments) != 1 {
		return "", errors.New(`write file("path")`)
	}
	path, err := pathFrom(l.dir, arguments[0])
	if err != nil {
		return "", err
	}
	if text, read := l.included[path]; read {
		return text, nil
	}
	// It is listed even if it cannot be read, so that a watcher sees it mended.
	if !slices.Contains(l.config.Files, path) {
		if len(l.config.Files) >= maxFiles {
			return "", fmt.Errorf("the config reads more than %d files", maxFiles)
		}
		l.config.Files = append(l.config.Files, path)
	}
	data, err := readFile(path, &l.includedBytes)
	if errors.Is(err, errTooLarge) {
		return "", fmt.Errorf("%s is too large: file() reads at most %d MiB in all", path, maxBytes>>20)
	}
	text := strings.TrimRight(hcltext.Decode(data), "\n")
	if err == nil {
		_, err = hcltext.Misencoded(text)
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	l.included[path] = text
	return text, nil
}
