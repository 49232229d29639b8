package config

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"regexp"
	"strings"

	"github.com/hashicorp/hcl/v2"
)

const (
	maxEndpoints  = 16 // in listen, and in advertise
	maxStrategies = 16 // and as many plugins
	maxBlocks     = 4096
	maxItems      = 4096
	maxQueues     = 64
)

var (
	portNumber       = between[uint16](1, math.MaxUint16)
	strategyPattern  = regexp.MustCompile(`^[A-Za-z0-9_-]{1,32}$`)
	interfacePattern = regexp.MustCompile(`^\w[\w.-]{0,14}$`)
	digestPattern    = regexp.MustCompile(`^(?:sha256:)?([0-9a-f]{64})(?:\s|$)`)
	logLevels        = map[string]slog.Level{"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "warning": slog.LevelWarn, "error": slog.LevelError}
)

// decode names every setting, and fills in the config.
func (l *loader) decode() {
	c, root := l.config, l.root
	setList(root, "listen", &c.Listen, maxEndpoints, unrepeated(listenAddress))
	setList(root, "advertise", &c.Advertise, maxEndpoints, unrepeated(ParseAddress))
	set(root, "shortcuts", &c.Shortcuts, value.asBool)
	if relay := true; set(root, "relay", &relay, value.asBool) {
		c.NoRelay = !relay
	}
	set(root, "state_dir", &c.StateDir, pathIn(l.dir))

	b := root.block("identity")
	set(b, "ca", &c.Identity.CA, pathIn(l.dir))
	set(b, "cert", &c.Identity.Cert, pathIn(l.dir))
	set(b, "key", &c.Identity.Key, pathIn(l.dir))

	b = root.block("authority")
	set(b, "dir", &c.Authority.Dir, pathIn(l.dir))
	set(b, "passphrase_file", &c.Authority.PassphraseFile, pathIn(l.dir))
	if b.present {
		b.require("dir", `"/var/lib/plait/ca"`)
	}

	mode := l.decodeInterface()
	l.decodePeers()
	l.decodeUplinks()
	l.decodeStrategies()
	l.decodeTraffic()
	l.decodePlugins()
	l.decodeFirewall()
	l.decodeMulticast()
	if accept := true; set(root.block("policy"), "accept", &accept, value.asBool) {
		c.NoPolicy = !accept
	}

	l.decodeSubnets()
	l.decodeExit(mode)
	l.decodeDNS(mode)
	l.decodeRecords()

	b = root.block("discovery")
	set(b, "lan", &c.Discovery.LAN, value.asBool)
	set(b, "port", &c.Discovery.Port, portNumber)

	b = root.block("proxy")
	if set(b, "socks", &c.Proxy.SOCKS, textual(socksAddress)) && c.Proxy.SOCKS != "" {
		needsUserspace(b, mode)
	}
	l.decodeExpose(mode)
	l.decodeWireGuard()

	b = root.block("admin")
	l.decodeSocket(b)
	set(b, "http", &c.Admin.HTTP, textual(httpAddress))

	b = root.block("log")
	set(b, "level", &c.Log.Level, logLevel)
	set(b, "format", &c.Log.Format, oneOf("text", "json"))
}

// decodeInterface returns the mode, or nothing if an error leaves it in doubt.
func (l *loader) decodeInterface() Mode {
	b, i := l.root.block("interface"), &l.config.Interface
	known := set(b, "mode", &i.Mode, oneOf(ModeTUN, ModeUserspace, ModeNone)) || b.attributes["mode"] == nil && !l.broken
	set(b, "name", &i.Name, textual(interfaceName))
	set(b, "mtu", &i.MTU, between(1280, 9000))
	set(b, "offloads", &i.Offloads, value.asBool)
	set(b, "queues", &i.Queues, between(0, maxQueues))
	if !known {
		return ""
	}
	return i.Mode
}

func (l *loader) decodeStrategies() {
	blocks := l.root.named("strategy", maxStrategies, strategyName)
	if len(blocks) > 0 {
		l.config.Strategies = nil
	}
	for _, b := range blocks {
		block := strategyBlock{at: b.at}
		b.takeAll(func(name string, at hcl.Range, v value) {
			block.settings = append(block.settings, setting{name: name, at: at, value: v})
		})
		if b.label != "" {
			l.config.Strategies = append(l.config.Strategies, Strategy{Name: b.label})
			l.config.origin.strategies[b.label] = block
		}
	}
}

// decodePlugins leaves out a block with any fault, so that no one starts a
// program whose digest or user was misread.
func (l *loader) decodePlugins() {
	for _, b := range l.root.named("plugin", maxStrategies, strategyName) {
		p, before := Plugin{Name: b.label, Dir: l.dir}, l.count()
		if setList(b, "command", &p.Command, maxItems, value.asExactText) {
			if err := l.locateProgram(p.Command); err != nil {
				l.addf(b.where("command"), "command: %v", err)
			}
		}
		set(b, "sha256", &p.SHA256, textual(digest))
		set(b, "user", &p.User, value.asText)
		b.require("command", `["./plait-mine"]`)
		b.reportUnknown()
		if p.Name == "" {
			continue
		}
		l.config.origin.plugins[p.Name] = b.at
		if l.count() == before && !b.partial {
			l.config.Plugins = append(l.config.Plugins, p)
		}
	}
}

func (l *loader) locateProgram(command []string) (err error) {
	if len(command) == 0 || strings.TrimSpace(command[0]) == "" {
		return errors.New("it names no program")
	}
	if strings.ContainsAny(command[0], `/\`) {
		command[0], err = pathFrom(l.dir, command[0])
	}
	return err
}

// setFilter refuses an empty list or a null: read as no filter, either would open what its writer meant to close.
func setFilter[T any](b *body, name string, to *[]T, parse func(string) (T, error)) {
	before := b.count()
	setList(b, name, to, maxItems, textual(parse))
	if b.attributes[name] != nil && len(*to) == 0 && b.count() == before {
		b.addf(b.where(name), "%s is empty; leave it out to allow all %s, or remove the rule to allow none", name, name)
	}
}

func (l *loader) decodeExpose(mode Mode) {
	seen := map[Expose]hcl.Range{}
	for _, b := range l.root.blocks("expose", maxBlocks) {
		e := Expose{Protocol: ProtocolTCP}
		set(b, "protocol", &e.Protocol, oneOf(ProtocolTCP, ProtocolUDP))
		if set(b, "port", &e.Port, portNumber) {
			if first, repeated := seen[e]; repeated {
				l.addf(b.where("port"), "%s port %d is exposed twice; the first is at %s", e.Protocol, e.Port, place(first))
			} else if l.config.DNS != nil && l.config.DNS.Port == e.Port {
				l.addf(b.where("port"), "port %d is taken by the dns block; change one of them", e.Port)
			}
			seen[e] = b.at
		}
		e.To = joinAddress(loopback, e.Port)
		set(b, "to", &e.To, textual(func(text string) (string, error) { return remoteAddress(text, loopback, max(e.Port, 1)) }))
		b.require("port", "80")
		needsUserspace(b, mode)
		l.config.Expose = append(l.config.Expose, e)
	}
}

func needsUserspace(b *body, mode Mode) {
	if mode != "" && mode != ModeUserspace {
		b.addf(b.at, `%s works only with interface { mode = "userspace" }, and the mode is %q`, b.kind, mode)
	}
}

// unrepeated reads the addresses or names of one list. Port 0 may repeat, since each takes another.
func unrepeated(parse func(string) (string, error)) func(value) (string, error) {
	seen := map[string]bool{}
	return textual(func(text string) (string, error) {
		address, err := parse(text)
		if err == nil && seen[address] && !strings.HasSuffix(address, ":0") {
			err = fmt.Errorf("%s is in the list twice", address)
		}
		seen[address] = true
		return address, err
	})
}

func strategyName(text string) (string, error) {
	if text = strings.TrimSpace(text); !strategyPattern.MatchString(text) {
		return "", fmt.Errorf(`%.70q is not a strategy name: use up to 32 of a-z, 0-9, "-" and "_"`, text)
	}
	return strings.ToLower(text), nil
}

func interfaceName(text string) (string, error) {
	if !interfacePattern.MatchString(text) {
		return "", fmt.Errorf(`%.70q is not a device name: use up to 15 letters, digits, "_", "-" and "."`, text)
	}
	return text, nil
}

// digest also takes a line of sha256sum's output.
func digest(text string) (string, error) {
	match := digestPattern.FindStringSubmatch(strings.ToLower(text))
	if match == nil {
		return "", fmt.Errorf("%.70q is not the 64 hex digits that sha256sum prints", text)
	}
	return match[1], nil
}

func logLevel(v value) (slog.Level, error) {
	if level, known := logLevels[v.word()]; known {
		return level, nil
	}
	_, err := oneOf("debug", "info", "warn", "error")(v)
	return 0, err
}
