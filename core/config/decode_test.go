package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const userspace = "interface { mode = \"userspace\" }\n"

func allow(settings string) string { return "firewall {\nallow {\n" + settings + "\n}\n}" }

func TestValuesAreTakenAsPeopleTypeThem(t *testing.T) {
	t.Setenv("PORT", "7000")
	t.Setenv("EMPTY", "")
	sum := strings.Repeat("ab", 32)
	for typed, plain := range map[string]string{
		`listen = 7000`: `listen = [":7000"]`,
		`listen = ["*:1", " 2 ", "0.0.0.0", "[::]", ":0", ":0"]`: `listen = [":1", ":2", "0.0.0.0:7524", "[::]:7524", ":0", ":0"]`,
		`listen = null`:                                 ``,
		`Interface { MTU = " 1400 " }`:                  `interface { mtu = 1400 }`,
		`interface { mtu = 1.4e3 }`:                     `interface { mtu = 1400 }`,
		`interface { mode = "NONE" }`:                   `interface { mode = "none" }`,
		`shortcuts = "No"`:                              `shortcuts = false`,
		`shortcuts = False`:                             `shortcuts = false`,
		`peer Office { address = "VPN.example.org" }`:   `peer "office" { address = "vpn.example.org:7524" }`,
		`log { level = "WARNING" }`:                     `log { level = "warn" }`,
		`admin { http = 8080 }`:                         `admin { http = "127.0.0.1:8080" }`,
		`admin { http = "localhost" }`:                  `admin { http = "localhost:7525" }`,
		`admin { http = "" }`:                           ``,
		`dns { domain = ".Plait." }`:                    `dns {}`,
		`subnets { decline = "10.1.2.3" }`:              `subnets { decline = ["10.1.2.3/32"] }`,
		allow(`ports = ["22", " 80 - 90 "]`):            allow(`ports = [22, "80-90"]`),
		allow(`groups = "Admin"`):                       allow(`groups = ["admin"]`),
		userspace + `proxy { socks = "localhost" }`:     userspace + `proxy { socks = "127.0.0.1:1080" }`,
		userspace + `expose { port = 80 }`:              userspace + "expose {\nport = 80\nto = \"127.0.0.1:80\"\nprotocol = \"tcp\"\n}",
		userspace + "expose {\nport = 80\nto = 8080\n}": userspace + "expose {\nport = 80\nto = \"127.0.0.1:8080\"\n}",
		"plugin \"P\" {\ncommand = \"bin/p\"\nsha256 = \"" + strings.ToUpper(sum) + "  bin/p\"\n}": "plugin \"p\" {\ncommand = [\"/n/bin/p\"]\nsha256 = \"" + sum + "\"\n}",

		`listen = [":${env("PORT")}", env("PORT") + 1]`:              `listen = [":7000", ":7001"]`,
		`listen = [env("NOT_SET", 1), env("EMPTY", 2)]`:              `listen = [":1", ":2"]`,
		`listen = env("PORT") == 7000 && !false ? [] : file("gone")`: `listen = []`,
		`listen = "%{ if env("EMPTY") != "" }1%{ else }2%{ endif }"`: `listen = [":2"]`,
		`interface { mtu = (3000 - 200) / 2 }`:                       `interface { mtu = 1400 }`,
		"state_dir = <<-END\n  state\n  END":                         `state_dir = "state"`,
	} {
		t.Run(typed, func(t *testing.T) { equal(t, bare(mustParse(t, typed)), bare(mustParse(t, plain))) })
	}
}

func TestAddresses(t *testing.T) {
	for typed, want := range map[string]string{
		"vpn":               "vpn:7524",
		"VPN.Example.org.":  "vpn.example.org.:7524",
		"192.0.2.1:0443":    "192.0.2.1:443",
		"2001:DB8::1":       "[2001:db8::1]:7524",
		"[2001:db8::1]":     "[2001:db8::1]:7524",
		"[2001:db8:0::1]:9": "[2001:db8::1]:9",
		"[fe80::1%Eth0]:9":  "[fe80::1%Eth0]:9",
		"::ffff:192.0.2.1":  "192.0.2.1:7524",
	} {
		got, err := ParseAddress(typed)
		check(t, err)
		equal(t, got, want)
	}
	for typed, want := range map[string]string{
		"":                    "empty",
		":7524":               "names no machine",
		"0.0.0.0":             "names no machine",
		"vpn:0":               "port 0",
		"vpn:":                "no valid port",
		"vpn:65536":           "no valid port",
		"udp://vpn:1/":        `did you mean "vpn:1"?`,
		"192.0.2.256":         "not an IP address",
		"192.0.2.1/24":        "not an IP address",
		"2001:db8::1:51820":   "write IPv6 with a port as",
		"büro.example":        "in ASCII",
		`[fe80::1%${env()}]`:  "not an address",
		"a.example b.example": "not an IP address or a host name",
	} {
		if got, err := ParseAddress(typed); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %q, %v; want %q", typed, got, err, want)
		}
	}
}

func TestEachMistakeGetsOneErrorThatSaysWhatToDo(t *testing.T) {
	for text, want := range map[string]string{
		`intreface {}`:                       `:1: unknown block "intreface"; did you mean "interface"?`,
		`peers "a" {}`:                       `did you mean "peer"?`,
		`log { colour = true }`:              `unknown setting "colour" in log; the choices are level, format`,
		`mtu = 1400`:                         `it belongs in the interface block`,
		`log { listen = [] }`:                `it belongs at the top level`,
		`log = { level = "info" }`:           `log is a block, not a setting`,
		`listen {}`:                          `listen is a setting, not a block`,
		`log "x" {}`:                         `log takes no name`,
		`peer { address = "x" }`:             `peer takes one name`,
		`peer "a_b" { address = "x" }`:       `"a_b" is not a node name`,
		`peer "a" {}`:                        `peer needs address`,
		`peer "a" { address = null }`:        `peer needs address`,
		`peer "a" { adres = "x" }`:           `did you mean "address"?`, //nolint:misspell // the slip that is to be caught
		`peer "a" { address = ["x"] }`:       `a string belongs here, not a list`,
		`peer "a" { address = 192.0.2.1 }`:   `an address needs quotes`,
		`peer "a" { address = vpn.example }`: `did you mean "vpn.example"?`,
		"strategy \"a\" {}\nstrategy A {}":   `:2: strategy "a" is defined twice`,
		"strategy \"a\" {\nx {}\n}":          `:2: unknown block "x" in strategy`,
		`strategy "a b" {}`:                  `not a strategy name`,
		`plugin "p" { command = [] }`:        `names no program`,
		`listen = [":1", 1]`:                 `:1 is in the list twice`,
		`shortcuts = "maybe"`:                `true or false belongs here, not "maybe"`,
		`state_dir = ""`:                     `the path is empty`,
		`state_dir = "~/plait"`:              `did you mean "${env("HOME")}/plait"?`,
		`state_dir = "C:\plait"`:             `in a Windows path`,
		`state_dir = "C:\temp"`:              `in a Windows path`,
		`state_dir = env("NOT_SET")`:         `"NOT_SET" is not set`,
		`state_dir = evn("HOME")`:            `did you mean "env"?`,
		`state_dir = file("gone")`:           `/n/gone: cannot be read`,
		`interface { mtu = 1400.5 }`:         `a whole number belongs here, not 1400.5`,
		`interface { mtu = "1,400" }`:        `a whole number belongs here`,
		`interface { mtu = 1400 % 0 }`:       `division by zero`,
		`interface { name = "a/b" }`:         `not a device name`,
		`discovery { port = 65537 }`:         `use 1 to 65535`,
		`log { level = "debg" }`:             `did you mean "debug"?`,
		`dns { domain = "a b" }`:             `not a domain`,
		`proxy { socks = 1080 }`:             `works only with interface { mode = "userspace" }`,
		`expose { port = 80 }`:               `works only with interface { mode = "userspace" }`,
		allow(`ports = []`):                  `ports is empty`,
		allow(`groups = null`):               `groups is empty`,
		allow(`ports = ["90-80"]`):           `did you mean "80-90"?`,
		allow(`ports = [0]`):                 `not a port`,
		allow(`cidrs = ["10.99.0.5/16"]`):    `did you mean "10.99.0.0/16", or only "10.99.0.5"?`,

		allow("protocol = \"icmp\"\nports = 1"):                         `:4: ports: ICMP has none`,
		"plugin \"p\" {\ncommand = \"p\"\nsha256 = \"...\"\n}":          `64 hex digits`,
		"interface { mode = \"usrspace\" }\nexpose { port = 80 }":       `did you mean "userspace"?`,
		"interface { mode = \"none\" }\ndns {}":                         `:2: dns answers on the node's overlay address`,
		userspace + `proxy { socks = "0.0.0.0:9" }`:                     `did you mean "127.0.0.1:9"?`,
		userspace + "expose { port = 80 }\nexpose { port = 80 }":        `:3: tcp port 80 is exposed twice`,
		userspace + "dns {}\nexpose { port = 53 }":                      `:3: port 53 is taken by the dns block`,
		"\nstate_dir = \"/" + strings.Repeat("d", 100) + `"`:            `:2: the admin socket path is too long: it has 112 bytes`,
		"\n\nadmin { socket = \"/" + strings.Repeat("d", 107) + `" }`:   `:3: the admin socket path is too long: it has 108 bytes`,
		"log {\n  level = \"info\n}\npeer \"a\" { address = \"x\" }\n":  `:2: this string is not closed`,
		"peer \"a\" {\n  address = \"x\"\npeer \"b\" {\n  address=1\n}": `:1: syntax error: unclosed configuration block`,
		"log {}\n/* the rest\n":                                         `:2: this comment is never closed`,
	} {
		t.Run(clip(text, 40), func(t *testing.T) {
			_, err := parse(text)
			wantProblems(t, err, want)
		})
	}
}

func TestSyntaxErrorHidesNoOtherItem(t *testing.T) {
	_, err := parse(`zzz = 1
interface {
  mtu  = 1
  name =
}
shortcuts: true
log { level = 'info' }
peer "a" {
  address = "x" "y"
}
listen = [
  "a b",
  ":99999",
]
`)
	wantProblems(t, err, `:1: unknown setting "zzz"`, ":3: mtu", ":4: syntax error", ":6: syntax error", ":7: syntax error: invalid character. Single quotes",
		":9: syntax error", ":12: listen", ":13: listen")
}

func TestUnclosedStringIsTheOnlyErrorInWhatFollows(t *testing.T) {
	c, err := parse("strategy \"p\" {}\nlog {\n  level = \"info\n}\n" + strings.Repeat("peer \"a\" { address = \"a.example.org\" }\n", 100) + `plugin "p" {}`)
	_, resolveErr := c.Resolve(definitions)
	wantProblems(t, Join(err, resolveErr), ":3: this string is not closed")
}

func TestFileMayEndAnywhere(t *testing.T) {
	for _, end := range []string{"", " # note", " // note", " /* note */", "\n# note", "\x1a"} {
		equal(t, mustParse(t, "listen = 1"+end).Listen, []string{":1"})
	}
	// An editor that is still writing leaves any of these.
	for size := 0; size < len(everything); size += 7 {
		cut := everything[:size]
		if _, err := parse(cut); err == nil && strings.Count(cut, "{") != strings.Count(cut, "}") {
			t.Errorf("accepted %q", cut)
		}
	}
}

func TestPluginWithAnyFaultIsNotOffered(t *testing.T) {
	for _, fault := range []string{`sha256 = "short"`, `sha265 = "x"`, `user = nobody`, `user = `} {
		c, err := parse("plugin \"p\" {\ncommand = [\"p\"]\n" + fault + "\n}")
		if err == nil || len(c.Plugins) > 0 {
			t.Errorf("%s gave %v, %v", fault, c.Plugins, err)
		}
	}
}

func TestFileFunctionReadsTextAndIsListed(t *testing.T) {
	dir := folder(t, "plait.hcl", `advertise = [file("host"), "${file("host")}:1"]`, "host", "\ufeffvpn.example\r\n")
	c, err := Load(dir)
	check(t, err)
	equal(t, c.Advertise, []string{"vpn.example:7524", "vpn.example:1"})
	files := []string{filepath.Join(dir, "plait.hcl"), filepath.Join(dir, "host")}
	equal(t, c.Files, files)

	check(t, os.Remove(files[1]))
	c, _ = Load(dir)
	equal(t, c.Files, files)
}

func TestErrorQuotesOnlyASafePartOfALongLine(t *testing.T) {
	padding := "/* " + strings.Repeat("é", 500) + " */"
	_, err := parse(padding + "\tbogus = \"\x1b[2J\" " + padding)
	lines := strings.Split(err.Error(), "\n")
	source, marks := []rune(lines[1]), lines[2]
	equal(t, string(source[strings.Index(marks, "^"):len(marks)]), "bogus")
	if len(source) > 140 || strings.Contains(lines[1], "\x1b") {
		t.Errorf("quoted %q", lines[1])
	}
}
