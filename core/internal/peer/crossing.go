package peer

import "cmp"

// class ranks a link's paths. Only those of the lead's class carry frames.
type class int

const (
	preferred class = iota
	// stray is a path that crosses no uplink, though an end has some.
	stray
	backup
)

// side is the uplink that a path crosses at one end. With no name it is none.
type side struct {
	name  string
	terms Terms
}

// crossing is the uplinks at a path's two ends.
type crossing struct{ ours, theirs side }

func (c crossing) name() string { return cmp.Or(c.ours.name, c.theirs.name) }

// uplinked reports which ends of a link have a path over an uplink.
func (l *link) uplinked() (ours, theirs bool) {
	for _, p := range l.paths() {
		c := p.state().uplink
		ours, theirs = ours || c.ours.name != "", theirs || c.theirs.name != ""
	}
	return ours, theirs
}

func (l *link) classOf(p *path) class {
	c := p.state().uplink
	switch ours, theirs := l.uplinked(); {
	case c.ours.terms.Backup || c.theirs.terms.Backup:
		return backup
	case ours && c.ours.name == "" || theirs && c.theirs.name == "":
		return stray
	}
	return preferred
}

// decides reports whether this end chooses the lead. The other follows it.
func (l *link) decides() bool {
	ours, theirs := l.uplinked()
	return ours && !theirs || ours == theirs && l.m.plane.Identity.ID < l.id
}
