package core

import (
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/plait-mesh/plait/core/internal/service/web"
)

func TestAlertRulesNameOnlyWhatANodeServes(t *testing.T) {
	t.Parallel()
	var w workshop
	a := newMesh(t).line(2, w.supplies("mine"))[0]
	var served string
	await(t, "the metrics of a link that is up", func() bool {
		answer := httptest.NewRecorder()
		web.Handler(a, "127.0.0.1:7525").ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "http://127.0.0.1:7525/metrics", nil))
		served = answer.Body.String()
		return strings.Contains(served, `plait_link_up{peer="b"} 1`)
	})
	read := func(name string) string {
		text, err := os.ReadFile(name)
		check(t, err)
		return string(text)
	}
	var file struct {
		Groups []struct {
			Rules []struct {
				Alert, Expr string
				Annotations struct{ Summary string }
			}
		}
	}
	check(t, yaml.Unmarshal([]byte(read("../configs/prometheus/alerts.yml")), &file))
	cases, manual := read("../configs/prometheus/alerts_test.yml"), read("../docs/monitoring.md")

	selector, shown := regexp.MustCompile(`(plait_\w+)(?:\{(\w+)=~?"([^"]*)"\})?`), regexp.MustCompile(`\$labels\.(\w+)`)
	for _, rule := range file.Groups[0].Rules {
		selectors := selector.FindAllStringSubmatch(rule.Expr, -1)
		if len(selectors) == 0 || !strings.Contains(cases, "- alertname: "+rule.Alert+"\n") || !strings.Contains(manual, "`"+rule.Alert+"`") {
			t.Errorf("%s lacks a metric, a case in which it fires, or a row in the manual", rule.Alert)
		}
		for i, found := range selectors {
			metric, label, values := found[1], found[2], found[3]
			wanted := []string{`[{ ]`}
			for value := range strings.SplitSeq(values, "|") {
				if label != "" {
					wanted = append(wanted, `\{.*\b`+label+`="`+value+`"`)
				}
			}
			for _, name := range shown.FindAllStringSubmatch(rule.Annotations.Summary, -1) {
				if i == 0 && name[1] != "instance" { // an alert has the labels of its first metric
					wanted = append(wanted, `\{.*\b`+name[1]+`=`)
				}
			}
			for _, rest := range wanted {
				if !regexp.MustCompile(`(?m)^` + metric + rest).MatchString(served) {
					t.Errorf("%s needs a series like %s%s, and the node serves none", rule.Alert, metric, rest)
				}
			}
		}
	}
}
