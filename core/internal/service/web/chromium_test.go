package web

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/launcher"
	"github.com/go-rod/rod/lib/proto"
)

// browserPatience is long, since it matters only on a loaded machine or in a failure.
const browserPatience = 90 * time.Second

// startChromium runs a headless browser that can resolve no name but node.test.
func startChromium(t *testing.T) *rod.Browser {
	t.Helper()
	path, err := exec.LookPath("chromium")
	if err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatal(err)
		}
		t.Skip("chromium is not on the PATH")
	}
	// t.TempDir would fail the test if a dying process still wrote there.
	profile, err := os.MkdirTemp("", "plait-chromium-")
	if err != nil {
		t.Fatal(err)
	}
	l := launcher.New().Bin(path).UserDataDir(profile).Leakless(false).NoSandbox(os.Geteuid() == 0).
		Set("host-resolver-rules", "MAP node.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1").
		Set("disable-gpu").Set("disable-quic").Set("no-first-run").Set("no-proxy-server").Set("hide-scrollbars").
		Set("disable-background-networking").Set("disable-component-update").Set("disable-sync")
	address, err := l.Launch()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		l.Kill()
		l.Cleanup()
	})
	browser := rod.New().ControlURL(address).NoDefaultDevice()
	if err := browser.Connect(); err != nil {
		t.Fatal(err)
	}
	return browser
}

// tab is an open page. Its Must methods fail the test.
type tab struct {
	*rod.Page
	t *testing.T
}

func tabOf(t *testing.T, page *rod.Page) tab {
	return tab{page.Timeout(3 * browserPatience).WithPanic(func(cause any) { t.Fatal(cause) }), t}
}

// watchedPage opens a blank page, and fails the test if it ever throws, breaks
// its own policy, or asks for anything from elsewhere than the URL.
func watchedPage(t *testing.T, browser *rod.Browser, url string) *rod.Page {
	t.Helper()
	page, err := browser.Page(proto.TargetCreateTarget{})
	if err != nil {
		t.Fatal(err)
	}
	page, cancel := page.WithCancel()
	origin, _, _ := strings.Cut(url, "#")
	wait := page.EachEvent(func(e *proto.RuntimeExceptionThrown) {
		t.Errorf("the page threw %s", e.ExceptionDetails.Exception.Description)
	}, func(e *proto.LogEntryAdded) {
		if e.Entry.Source == proto.LogLogEntrySourceSecurity {
			t.Errorf("the browser objects: %s", e.Entry.Text)
		}
	}, func(e *proto.NetworkRequestWillBeSent) {
		if !strings.HasPrefix(e.Request.URL, origin) {
			t.Errorf("the page asked for %s", e.Request.URL)
		}
	})
	var watching sync.WaitGroup
	watching.Go(wait)
	t.Cleanup(func() {
		_ = page.Close() // the browser is killed in any case
		cancel()
		watching.Wait()
	})
	return page
}

func open(t *testing.T, browser *rod.Browser, url string) tab {
	t.Helper()
	b := tabOf(t, watchedPage(t, browser, url))
	b.load(url, desktop)
	return b
}

type screen struct {
	width, height int
	touch         bool
}

var desktop, phone = screen{1360, 900, false}, screen{390, 844, true}

func (b tab) load(url string, on screen) {
	b.t.Helper()
	b.MustSetViewport(on.width, on.height, 1, on.touch)
	b.do(proto.EmulationSetTouchEmulationEnabled{Enabled: on.touch})
	b.setScheme("light")
	b.MustEval(`() => { window.outgoing = true }`)
	b.MustNavigate(url)
	b.until(`!window.outgoing && document.querySelector('#captions .name')`)
}

func (b tab) do(command interface{ Call(proto.Client) error }) {
	b.t.Helper()
	if err := command.Call(b); err != nil {
		b.t.Fatal(err)
	}
}

// holds checks a JavaScript expression, once what is pending has been drawn.
func (b tab) holds(expression string) {
	b.t.Helper()
	b.drawn()
	if !b.MustEval("() => !!(" + expression + ")").Bool() {
		b.t.Errorf("not true: %s", expression)
	}
}

func (b tab) drawn() {
	b.MustEval(`() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))`)
}

// middle is where an element is drawn, from the corner of the window.
func (b tab) middle(selector string) (p proto.Point) {
	b.drawn()
	box := b.MustEval(`s => document.querySelector(s).getBoundingClientRect().toJSON()`, selector)
	return proto.Point{X: box.Get("x").Num() + box.Get("width").Num()/2, Y: box.Get("y").Num() + box.Get("height").Num()/2}
}

// place is where a node is drawn, from the middle of the map.
func (b tab) place(name string) proto.Point {
	return b.middle(fmt.Sprintf(`#nodes [data-name=%q] .dot`, name)).Minus(b.middle("#mesh"))
}

// press clicks by script, which is far cheaper than by pointer.
func (b tab) press(selector string) {
	b.MustEval(`s => document.querySelector(s).click()`, selector)
}

// enter types over what a field holds, and presses Enter.
func (b tab) enter(selector, text string) {
	b.MustEval(`s => { const field = document.querySelector(s); field.focus(); field.select(); }`, selector)
	b.MustInsertText(text)
	b.Keyboard.MustType(input.Enter)
}

// shows checks that the first element to contain a text is wholly on the screen, and not covered or clipped.
func (b tab) shows(selector, text string) {
	b.t.Helper()
	b.holds(fmt.Sprintf(`(e => {
		const r = e.getBoundingClientRect(), y = r.top + r.height / 2;
		return [r.left + 4, r.right - 4].every(x => x < visualViewport.width && e.contains(document.elementFromPoint(x, y)));
	})([...document.querySelectorAll(%q)].find(e => e.textContent.includes(%q)))`, selector, text))
}

// until waits for a JavaScript expression to be true.
func (b tab) until(expression string) {
	b.t.Helper()
	for deadline := time.Now().Add(browserPatience); !b.MustEval("() => !!(" + expression + ")").Bool(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("never true: %s\nThe page says:\n%s", expression, b.MustElement("body").MustText())
		}
	}
}

// says waits for an element to show some text.
func (b tab) says(selector, text string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`document.querySelector(%q).innerText.replace(/\s+/g, ' ').includes(%q)`, selector, text))
}

// highlights waits until the picture marks just these nodes, and the steps between them.
func (b tab) highlights(names ...string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`[...document.querySelectorAll('#nodes .on-path')].map(n => n.dataset.name).sort().join() === %q.split(',').sort().join()`,
		strings.Join(names, ",")))
	b.until(fmt.Sprintf(`document.querySelectorAll('#trail line').length === %d`, max(0, len(names)-1)))
}

func (b tab) count(selector string) int {
	return b.MustEval(`s => document.querySelectorAll(s).length`, selector).Int()
}

func (b tab) node(name string) *rod.Element {
	return b.MustElement(fmt.Sprintf(`#nodes [data-name=%q]`, name))
}

func (b tab) setScheme(scheme string) {
	b.t.Helper()
	features := []*proto.EmulationMediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
	b.do(proto.EmulationSetEmulatedMedia{Features: features})
}

// photograph saves the page in light and dark, if PLAIT_SCREENSHOT_DIR names a folder.
func (b tab) photograph(name string) {
	dir := os.Getenv("PLAIT_SCREENSHOT_DIR")
	if dir == "" {
		return
	}
	for scheme, suffix := range map[string]string{"light": ".png", "dark": "-dark.png"} {
		b.setScheme(scheme)
		b.MustScreenshotFullPage(filepath.Join(dir, name+suffix))
	}
	b.setScheme("light")
}

// TestScreenshot photographs a running node's page as page.png and
// page-dark.png. An address that ends in "#to=NAME" shows the path to that node.
func TestScreenshot(t *testing.T) {
	url := os.Getenv("PLAIT_SCREENSHOT_URL")
	if url == "" {
		t.Skip("PLAIT_SCREENSHOT_URL names no page")
	}
	if !filepath.IsAbs(os.Getenv("PLAIT_SCREENSHOT_DIR")) {
		t.Fatal("PLAIT_SCREENSHOT_DIR must be the absolute path of a folder")
	}
	b := open(t, startChromium(t), url)
	b.until(`!location.hash || document.querySelector('#trail line')`)
	b.until(`document.querySelector('#tiles polyline').points.length >= 8`)
	b.photograph("page")
}
