// The page's figures and tables.

import { byId, html, paragraph, patch, setText, span, svg } from './dom.js';
import { bytes, count, duration, latency, percent, plural, rate } from './format.js';

const tones = {
  up: 'good', active: 'good', in_force: 'good', connecting: 'warn', draining: 'warn', pending: 'warn', restarted: 'warn', too_old: 'warn',
  down: 'bad', failed: 'bad', stuck: 'bad', suspect: 'bad',
};
const policyStates = ['in_force', 'failed', 'pending', 'too_old', 'declined', 'offline'];
const trafficSamples = 60;
const expiryWarning = 30 * 86400e3;

// The latest readings of the traffic counters, the oldest first.
let readings = [];

const toneOf = state => tones[state] ?? 'muted';
const words = term => term.replaceAll('_', ' ');
const badge = (state, text = words(state)) => span(`badge ${toneOf(state)}`, text);
const empty = text => paragraph('empty', text);
const nodeButton = name => html('button', { class: 'plain', 'data-node': name }, name);

export function showState(state) {
  const { node } = state;
  const now = Date.parse(state.now);
  setText(byId('name'), node.name);
  setText(byId('about'), [...node.addresses, `Plait ${node.version}`, `up ${duration(now - Date.parse(node.started))}`].join('  ·  '));
  patch(byId('tiles'), tiles(state, now));
  patch(byId('strategies'), strategies(node.strategies));
  patch(byId('policy'), policy(state.policy, now));
  patch(byId('drops'), drops(node.drops));
  patch(byId('peers'), peers(state.peers, now));
  patch(byId('actors'), actors(state.actors));
}

function tile(title, figure, note, tone = '', chart = null) {
  return html('div', { class: 'card' },
    html('dt', {}, title), html('dd', { class: `figure ${tone}` }, figure, chart), html('dd', { class: 'note' }, note));
}

function tiles({ node, peers, routes }, now) {
  if (readings.at(-1)?.started !== node.started) readings = [];
  if (readings.at(-1)?.now !== now) readings = [...readings.slice(-trafficSamples), { now, started: node.started, ...node.traffic }];
  const up = peers.filter(peer => peer.state === 'up').length;
  const left = Date.parse(node.certificate_expiry) - now;
  return [
    tile('Members', count(node.members), `${plural(routes.length, 'route')}, ${plural(node.sessions, 'session')}`),
    tile('Peers up', `${count(up)} of ${count(peers.length)}`, `config generation ${node.config_generation}`, up < peers.length ? 'warn' : ''),
    trafficTile('Sent', 'sent'),
    trafficTile('Received', 'received'),
    trafficTile('Relayed', 'relayed'),
    tile('Certificate', left > 0 ? duration(left) : 'expired', `valid until ${node.certificate_expiry.slice(0, 10)}`,
      left <= 0 ? 'bad' : left < expiryWarning ? 'warn' : ''),
  ];
}

function trafficTile(title, direction) {
  const rates = readings.slice(1).map((reading, i) =>
    Math.max(0, 1000 * (reading[direction].bytes - readings[i][direction].bytes) / (reading.now - readings[i].now)));
  const peak = Math.max(1, ...rates);
  const points = rates.map((value, i) => `${(i / Math.max(1, rates.length - 1)).toFixed(3)},${(1 - value / peak).toFixed(3)}`);
  const chart = svg('svg', { viewBox: '0 0 1 1', preserveAspectRatio: 'none', 'aria-hidden': true },
    svg('polygon', { points: ['0,1', ...points, '1,1'].join(' ') }), svg('polyline', { points: points.join(' ') }));
  return tile(title, rates.length ? rate(rates.at(-1)) : '–', `${bytes(readings.at(-1)[direction].bytes)} in all`, '', chart);
}

// table takes rows of { key, cells, notes }, whose notes go on lines below. Columns from
// firstNumber on are set right.
function table(headings, firstNumber, rows) {
  const cells = (tag, contents) => contents.map((content, i) => html(tag, { class: i >= firstNumber ? 'number' : '' }, content));
  return html('table', {},
    html('thead', {}, html('tr', {}, cells('th', headings))),
    rows.map(({ key, cells: contents, notes = [] }) => html('tbody', { 'data-key': key },
      html('tr', {}, cells('td', contents)),
      notes.filter(Boolean).map(note => html('tr', { class: 'note' }, html('td', { colspan: headings.length }, note))))));
}

function strategies(list) {
  if (!list.length) return [empty('No strategy is running.')];
  return [table(['Name', 'State', 'Routes', 'Labels'], 2, list.map(s => ({
    key: s.name,
    cells: [s.name, badge(s.state), count(s.routes), count(s.labels)],
    notes: [s.plugin && span('muted', s.pid ? `plugin, process ${s.pid}` : 'plugin, no process')],
  })))];
}

function drops(byReason) {
  const seen = Object.entries(byReason).filter(([, n]) => n > 0).sort((a, b) => b[1] - a[1]);
  if (!seen.length) return [empty('Nothing has been dropped.')];
  return [table(['Reason', 'Packets'], 1, seen.map(([reason, n]) => ({ key: reason, cells: [reason, count(n)] })))];
}

function policy({ number, issued, untrusted, states, lacking }, now) {
  if (!number) return [empty('This node has no policy.')];
  const seen = policyStates.filter(state => states[state]);
  const all = seen.reduce((sum, state) => sum + states[state], 0), unlisted = all - (states.in_force ?? 0) - lacking.length;
  let before = 0;
  const bar = seen.map(state => svg('rect', { x: (before += states[state]) - states[state], width: states[state], height: 1, class: toneOf(state) }));
  return [
    paragraph('', `Number ${number} is in force on ${count(states.in_force ?? 0)} of ${plural(all, 'member')}.`),
    paragraph('muted small', `Signed ${duration(now - Date.parse(issued))} ago`, untrusted && span('bad', ', by a CA that this node no longer trusts')),
    svg('svg', { class: 'spread', viewBox: `0 0 ${all} 1`, preserveAspectRatio: 'none', 'aria-hidden': true }, bar),
    lacking.length > 0 && paragraph('badges', seen.map(state => badge(state, `${count(states[state])} ${words(state)}`))),
    lacking.length > 0 && table(['Member', 'State', 'Has'], 2, lacking.map(member => ({
      key: member.name,
      cells: [nodeButton(member.name), badge(member.state), member.number ? String(member.number) : '–'],
      notes: [member.failure && span('bad', member.failure)],
    }))),
    unlisted > 0 && empty(`And ${count(unlisted)} more, which "plait policy status" lists.`),
  ];
}

// On a narrow screen the columns from Address on make way for a note.
function peers(list, now) {
  if (!list.length) return [empty('This node has no peers yet.')];
  return [table(['Name', 'State', 'Round trip', 'Loss', 'Address', 'Carrier', 'For', 'Sent', 'Received'], 2, list.map(peer => {
    const up = peer.state === 'up', carrier = up ? peer.carrier.toUpperCase() : '';
    const [age, sent, received] = [duration(now - Date.parse(peer.since)), bytes(peer.tx_bytes), bytes(peer.rx_bytes)];
    return {
      key: peer.name,
      cells: [
        nodeButton(peer.name), badge(up && peer.suspect ? 'suspect' : peer.state), up ? latency(peer.rtt_ms) : '–',
        up ? span(peer.loss ? '' : 'muted', percent(peer.loss)) : '–', span('muted', peer.address), carrier || '–', age, sent, received,
      ],
      notes: [
        span('muted narrow', [peer.address, carrier, `for ${age}`, `${sent} sent, ${received} received`].filter(Boolean).join(' · ')),
        peer.avoided && span('warn', `avoided: ${words(peer.avoided)}`),
        peer.error && span(up ? 'muted' : 'bad', peer.error),
      ],
    };
  }))];
}

// actors lists those in trouble first, the worst at the top, and then the whole tree.
function actors(list) {
  const troubles = ['down', 'stuck', 'restarted'];
  const troubleOf = actor => (!actor.running ? 'down' : actor.stuck ? 'stuck' : actor.error ? 'restarted' : '');
  const row = (actor, key, name, state, notes) => ({
    key,
    notes,
    cells: [name, state, span(actor.restarts ? 'warn' : 'muted', count(actor.restarts)), span(actor.mailbox ? '' : 'muted', count(actor.mailbox))],
  });
  // With the lowest character for "/", each actor sorts straight before its children.
  const order = actor => actor.path.replaceAll('/', '\0');
  const sorted = list.toSorted((a, b) => (order(a) < order(b) ? -1 : 1));
  const troubled = troubles.flatMap(trouble => sorted.filter(actor => troubleOf(actor) === trouble).map(actor =>
    row(actor, `!${actor.path}`, actor.path, badge(trouble), [actor.error && span(actor.running ? 'muted' : 'bad', actor.error)])));
  const above = [];
  const tree = sorted.map(actor => {
    while (above.length && !actor.path.startsWith(above.at(-1))) above.pop();
    const name = [...above.map(() => span('branch', '')), html('span', { title: actor.path }, actor.path.slice(above.at(-1)?.length ?? 0))];
    above.push(`${actor.path}/`);
    return row(actor, actor.path, name, span(actor.running ? 'muted' : 'bad', actor.kind));
  });
  return [table(['Actor', 'Kind', 'Restarts', 'Mailbox'], 2, [...troubled, ...tree])];
}
