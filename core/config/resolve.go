package config

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"

	"github.com/plait-mesh/plait/core/routing"
)

// origin is what [Config.Resolve] needs of the files. It is not changed after [Load].
type origin struct {
	texts      map[string]string
	strategies map[string]strategyBlock
	// plugins has every plugin block, sound or not.
	plugins map[string]hcl.Range
	// pluginsUnknown is set if an error may hide a plugin block.
	pluginsUnknown bool
}

type strategyBlock struct {
	at       hcl.Range
	settings []setting
}

type setting struct {
	name  string
	at    hcl.Range
	value value
}

// Resolve checks the config's strategies against the definitions of those that
// exist, built in or plugin, and returns the complete settings of each by name.
// The error is an [*Errors], and holds none of those that [Load] gave.
//
// A strategy that a plugin block provides is left out, with no error, if defs
// lacks it: a caller may want the other problems before it starts a program.
func (c *Config) Resolve(defs []routing.Definition) (map[string]routing.Settings, error) {
	from := cmp.Or(c.origin, &origin{})
	r := report{texts: from.texts}
	byName := map[string]routing.Definition{}
	for _, d := range defs {
		if _, repeated := byName[d.Name]; repeated {
			r.addf(from.plugins[d.Name], "there is already a strategy named %q; give this one another name", d.Name)
		}
		byName[d.Name] = d
	}
	plugins := slices.Sorted(maps.Keys(from.plugins))
	for _, p := range c.Plugins {
		plugins = append(plugins, p.Name)
	}
	resolved := map[string]routing.Settings{}
	for _, s := range c.Strategies {
		block := from.strategies[s.Name]
		if d, defined := byName[s.Name]; defined {
			resolved[s.Name] = r.resolve(d, block, s.Settings)
		} else if !slices.Contains(plugins, s.Name) && !from.pluginsUnknown {
			names := slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Clone(plugins), maps.Keys(byName)))))
			r.addf(block.at, "unknown strategy %q; %s", s.Name, suggest(s.Name, names))
		}
	}
	if err := r.found.err(); err != nil {
		return nil, err
	}
	return resolved, nil
}

// PluginError turns the failure of a plugin into an [*Errors] that points at its block.
func (c *Config) PluginError(name string, err error) error {
	from := cmp.Or(c.origin, &origin{})
	r := report{texts: from.texts}
	r.addf(from.plugins[name], "%v", err)
	return r.found.err()
}

func (r *report) resolve(d routing.Definition, block strategyBlock, overrides routing.Settings) routing.Settings {
	settings := d.Defaults()
	store := func(declared routing.Setting, v routing.Value, at hcl.Range) {
		if err := declared.Check(v); err != nil {
			r.addf(at, "strategy %q: %v", d.Name, err)
		}
		settings[declared.Name] = v
	}
	for _, s := range block.settings {
		declared, ok := r.declaration(d, s.name, s.at)
		if !ok {
			continue
		}
		if v, err := settingValue(declared, s.value); err != nil {
			r.addf(s.value.at, "%s: %v", s.name, err)
		} else {
			store(declared, v, s.value.at)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(overrides)) {
		if declared, ok := r.declaration(d, name, hcl.Range{}); ok {
			store(declared, overrides[name], hcl.Range{})
		}
	}
	return settings
}

func (r *report) declaration(d routing.Definition, name string, at hcl.Range) (routing.Setting, bool) {
	var names []string
	for _, declared := range d.Settings {
		if strings.EqualFold(declared.Name, name) {
			return declared, true
		}
		names = append(names, declared.Name)
	}
	r.addf(at, "unknown setting %.64q in strategy %q; %s", name, d.Name, suggest(name, names))
	return routing.Setting{}, false
}

// settingValue converts a value to the type of the declaration's default.
func settingValue(declared routing.Setting, v value) (routing.Value, error) {
	switch declared.Default.(type) {
	case routing.Bool:
		b, err := v.asBool()
		return routing.Bool(b), err
	case routing.Int:
		n, err := v.asInt()
		return routing.Int(n), err
	case routing.Float:
		f, err := v.asFloat()
		return routing.Float(f), err
	case routing.Duration:
		d, err := v.asDuration()
		return routing.Duration(d), err
	case routing.List:
		list := routing.List{}
		for _, item := range v.asList() {
			text, err := item.asExactText()
			if err != nil {
				return nil, err
			}
			list = append(list, text)
		}
		return list, nil
	}
	parse := value.asExactText
	if len(declared.Choices) > 0 {
		parse = oneOf(declared.Choices...)
	}
	text, err := parse(v)
	return routing.Text(text), err
}
