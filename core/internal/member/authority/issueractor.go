package authority

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// The folder's files are looked at often, and read in any case now and then.
	lookAtFolder = 500 * time.Millisecond
	readFolder   = 10 * time.Minute
	retryFolder  = 10 * time.Second

	maxDeliveries = 32
	redeliver     = 5 * time.Second
	// A list that ends a member's certificate waits up to holdList for that member to
	// show its next, and then for the others to hear of it.
	holdList   = 5 * time.Second
	settleList = time.Second

	maxNamed = 8 // in one warning
)

// issuerActor follows the CA's folder and the members, and closes the gap between them.
type issuerActor struct {
	*issuer
	folder *cadir.Folder
	stamp  cadir.Stamp
	readAt time.Duration

	deliveries map[uint32]*delivery
	sending    int
	lists      map[string]*pendingList // by DER
	renewAt    time.Duration           // after a failure
	carryAt    time.Duration
	progress   cadir.Progress
	saved      bool

	folderErr, renewErr, progressErr error
}

// delivery is the last update that went to a member.
type delivery struct {
	update  *enrolpb.Update
	sending bool
	againAt time.Duration
	failure string
}

type pendingList struct {
	since, loadAt time.Duration
	loaded        bool
	err           error
}

func (i *issuer) newActor() *issuerActor {
	return &issuerActor{issuer: i, folder: i.settings.folder(), deliveries: map[uint32]*delivery{}}
}

func (a *issuerActor) Step() time.Duration {
	now, members := clock.Now(), a.Directory()
	inTouch := slices.DeleteFunc(slices.Clone(members.All), func(m *directory.Member) bool { return !members.InTouch(m.ID) })
	o := a.follow(now)
	if o != nil && a.renew(o, inTouch, now) {
		o = a.follow(now)
	}
	if o == nil {
		a.warnings.Store(&[]string{fmt.Sprintf("this node cannot serve as the authority of %s: %v", a.settings.Dir, a.folderErr)})
		return lookAtFolder
	}
	a.deliver(o, inTouch, now)
	a.loadLists(o, inTouch, now)
	a.carryPolicy(o, now)
	a.report(o, inTouch)
	a.warn(o, inTouch)
	return lookAtFolder
}

// follow reads the folder if it has changed.
func (a *issuerActor) follow(now time.Duration) *opened {
	if stamp := a.folder.Stamp(); now >= a.readAt || !stamp.Equal(a.stamp) {
		a.stamp, a.readAt = stamp, now+readFolder
		o, key, err := open(a.folder, a.Verifier.Credentials().Trust)
		var proof []byte
		if a.folderErr = err; err == nil {
			proof = enrol.SignAuthority(key, a.Verifier.Credentials().Certificate.PublicKey)
		} else {
			a.Log.Warn("cannot serve as the authority", "dir", a.settings.Dir, "error", err)
			a.folder, a.readAt = a.settings.folder(), now+retryFolder // which reads the passphrase again
		}
		a.opened.Store(o)
		a.Members.SetAuthority(proof)
	}
	return a.opened.Load()
}

// renew signs what is due, and reports whether it has changed the folder. A member
// that is out of reach is left to expire, as it may have been lost.
func (a *issuerActor) renew(o *opened, inTouch []*directory.Member, now time.Duration) bool {
	var due []*identity.Certificate
	for _, m := range inTouch {
		c := o.latest[m.Certificate.ID]
		if c != nil && c.Renewal == identity.AutoRenew && len(m.CAs) > 0 && a.Clock().After(cadir.RenewalDue(c)) &&
			c.PublicKey.Equal(m.Certificate.PublicKey) && !m.Certificate.NotBefore.After(c.NotBefore) {
			due = append(due, c)
		}
	}
	if len(due) == 0 && !o.ListIsBehind || now < a.renewAt {
		return false
	}
	renewed, err := o.folder.RenewDue(due, a.Clock())
	if a.renewErr, a.renewAt = err, now+time.Second; err != nil {
		a.renewAt = now + retryFolder
		return false
	}
	for _, c := range renewed {
		a.Log.Info("certificate renewed", "name", c.Name, "until", c.NotAfter)
	}
	a.readAt = now
	return true
}

// deliver sends each member what its record shows it to lack.
func (a *issuerActor) deliver(o *opened, inTouch []*directory.Member, now time.Duration) {
	lacking := map[uint32]bool{}
	for _, m := range inTouch {
		id, update := m.Certificate.ID, o.updateFor(m.Certificate, m.CAs)
		if lacking[id] = update != nil && len(m.CAs) > 0; !lacking[id] || a.sending == maxDeliveries {
			continue
		}
		d := a.deliveries[id]
		if d == nil {
			d = &delivery{}
			a.deliveries[id] = d
		} else if d.sending || now < d.againAt && proto.Equal(d.update, update) {
			continue
		}
		d.update, d.sending = update, true
		a.sending++
		a.tasks.Go("an update", func() {
			_, err := a.ask(a.tasks.Context(), m, &enrolpb.Request{Body: &enrolpb.Request_Update{Update: update}}, requestTimeout)
			// The closure keeps this actor's own state, which a restart leaves behind.
			_ = a.actor.Tell(a.tasks.Context(), func(*issuerActor) {
				a.sending--
				if d.sending, d.againAt, d.failure = false, clock.Now()+redeliver, ""; enrol.CauseOf(err) == enrol.Failed {
					d.failure = err.Error()
				}
			})
		})
	}
	maps.DeleteFunc(a.deliveries, func(id uint32, d *delivery) bool { return !lacking[id] && !d.sending })
}

// loadLists puts the folder's lists in force, but first gives the members whose
// certificates they end the time to change over with no loss.
func (a *issuerActor) loadLists(o *opened, inTouch []*directory.Member, now time.Duration) {
	lists := map[string]*pendingList{}
	for _, list := range o.Lists {
		p := a.lists[string(list.Raw)]
		if p == nil {
			p = &pendingList{since: now}
		}
		if lists[string(list.Raw)] = p; p.loaded || !slices.Contains(a.Verifier.Credentials().Trust.Issuers(), list.Issuer) {
			continue
		}
		superseded := list.Superseded()
		if now < p.since+holdList && slices.ContainsFunc(inTouch, func(m *directory.Member) bool {
			return len(m.CAs) > 0 && m.Certificate.NotBefore.Before(superseded[m.Certificate.ID])
		}) {
			p.loadAt = now + settleList
		}
		if now >= p.loadAt {
			p.err = a.LoadList(list.Raw)
			p.loaded, p.loadAt = p.err == nil, now+retryFolder
		}
	}
	a.lists = lists
}

// report tells the CA's commands what the nodes have.
func (a *issuerActor) report(o *opened, inTouch []*directory.Member) {
	if a.progress == nil {
		a.progress, _ = a.folder.Progress() // a damaged file is written anew
	}
	next := cadir.Progress{}
	for id, seen := range a.progress {
		if seen.InReach = false; o.latest[id] != nil {
			next[id] = seen
		}
	}
	for _, m := range inTouch {
		if id := m.Certificate.ID; o.latest[id] != nil {
			seen := cadir.Seen{Certificate: cadir.Digest(m.Certificate), CAs: m.CAs, InReach: true}
			if d := a.deliveries[id]; d != nil {
				seen.Error = d.failure
			}
			next[id] = seen
		}
	}
	if !a.saved || !reflect.DeepEqual(next, a.progress) {
		a.progress, a.progressErr = next, a.folder.SaveProgress(next)
		a.saved = a.progressErr == nil
	}
}

func (a *issuerActor) warn(o *opened, inTouch []*directory.Member) {
	var warnings, unknown, tooOld, failed []string
	errs := []error{a.renewErr, a.progressErr}
	for _, list := range o.Lists {
		errs = append(errs, a.lists[string(list.Raw)].err)
	}
	for _, err := range errs {
		if err != nil {
			warnings = append(warnings, "authority: "+err.Error())
		}
	}
	for _, m := range inTouch {
		has, latest := m.Certificate, o.latest[m.Certificate.ID]
		switch d := a.deliveries[has.ID]; {
		case latest == nil:
		case has.NotBefore.After(latest.NotBefore):
			unknown = append(unknown, has.Name)
		case len(m.CAs) == 0 && (latest.NotBefore.After(has.NotBefore) || has.Renewal == identity.AutoRenew && a.Clock().After(cadir.RenewalDue(has))):
			tooOld = append(tooOld, has.Name)
		case d != nil && d.failure != "":
			failed = append(failed, has.Name+" ("+d.failure+")")
		}
	}
	for _, w := range []struct {
		format string
		names  []string
	}{
		{`the CA has forgotten the latest certificate of %s; run "plait ca recover"`, unknown},
		{"too old a release to take a certificate from the authority runs on %s; renew and copy it by hand, or upgrade", tooOld},
		{"what the CA has sent was not taken by %s", failed},
	} {
		if len(w.names) > maxNamed {
			w.names = append(w.names[:maxNamed], fmt.Sprintf("and %d more", len(w.names)-maxNamed))
		}
		if len(w.names) > 0 {
			warnings = append(warnings, fmt.Sprintf(w.format, strings.Join(w.names, ", ")))
		}
	}
	a.warnings.Store(&warnings)
}
