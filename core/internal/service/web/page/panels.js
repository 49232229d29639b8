// Everything on the page but the picture of the mesh.

import { byId, html, patch, setText, svg } from './dom.js';
import { bytes, count, duration, latency, plural, rate } from './format.js';

const tones = { up: 'good', active: 'good', connecting: 'warn', draining: 'warn', down: 'bad', failed: 'bad' };
const trafficSamples = 60;
const expiryWarning = 30 * 86400e3;

// The latest readings of the traffic counters, the oldest first.
let readings = [];

const span = (style, text) => html('span', { class: style }, text);
const badge = state => span(`badge ${tones[state]}`, state);
const empty = text => html('p', { class: 'empty' }, text);

export function showState(state) {
  const { node } = state;
  const now = Date.parse(state.now);
  document.title = `${node.name} · Plait`;
  setText(byId('name'), node.name);
  setText(byId('about'), [...node.addresses, `Plait ${node.version}`, `up ${duration(now - Date.parse(node.started))}`].join('  ·  '));
  patch(byId('warnings'), node.warnings.map(text => html('p', { class: 'notice warn' }, text)));
  patch(byId('tiles'), tiles(state, now));
  patch(byId('strategies'), strategies(node.strategies));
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

// table takes rows of { cells, cause }. Columns from firstNumber on are set right.
function table(headings, firstNumber, rows) {
  const cells = (tag, contents) => contents.map((content, i) => html(tag, { class: i >= firstNumber ? 'number' : '' }, content));
  return html('table', {},
    html('thead', {}, html('tr', {}, cells('th', headings))),
    html('tbody', {}, rows.flatMap(row => [
      html('tr', {}, cells('td', row.cells)),
      row.cause ? html('tr', { class: 'cause' }, html('td', { colspan: headings.length }, row.cause)) : null,
    ])));
}

function strategies(list) {
  if (!list.length) return [empty('No strategy is running.')];
  return [table(['Name', 'State', 'Routes', 'Labels'], 2, list.map(s => ({
    cells: [s.name, badge(s.state), count(s.routes), count(s.labels)],
    cause: s.plugin && span('muted', s.pid ? `plugin, process ${s.pid}` : 'plugin, no process'),
  })))];
}

function drops(byReason) {
  const seen = Object.entries(byReason).filter(([, n]) => n > 0).sort((a, b) => b[1] - a[1]);
  if (!seen.length) return [empty('Nothing has been dropped.')];
  return [table(['Reason', 'Packets'], 1, seen.map(([reason, n]) => ({ cells: [reason, count(n)] })))];
}

function peers(list, now) {
  if (!list.length) return [empty('This node has no peers yet.')];
  return [table(['Name', 'State', 'Address', 'Carrier', 'Round trip', 'For', 'Sent', 'Received'], 4, list.map(peer => {
    const up = peer.state === 'up';
    return {
      cells: [
        html('button', { 'data-node': peer.name }, peer.name), badge(peer.state), span('muted', peer.address),
        up ? peer.carrier.toUpperCase() : '–', up ? latency(peer.rtt_ms) : '–',
        duration(now - Date.parse(peer.since)), bytes(peer.tx_bytes), bytes(peer.rx_bytes),
      ],
      cause: peer.error && span(up ? 'muted' : 'bad', peer.error),
    };
  }))];
}

function actors(list) {
  // With the lowest character for "/", each actor sorts straight before its children.
  const key = actor => actor.path.replaceAll('/', '\0');
  const above = [];
  const rows = [...list].sort((a, b) => (key(a) < key(b) ? -1 : 1)).map(actor => {
    while (above.length && !actor.path.startsWith(above.at(-1))) above.pop();
    const name = [...above.map(() => span('branch', '')), actor.path.slice(above.at(-1)?.length ?? 0)];
    above.push(`${actor.path}/`);
    return {
      cells: [
        name, actor.running ? span('muted', actor.kind) : badge('down'),
        span(actor.restarts ? 'warn' : 'muted', count(actor.restarts)), span(actor.mailbox ? '' : 'muted', count(actor.mailbox)),
      ],
      cause: actor.error && span(actor.running ? 'muted' : 'bad', `${actor.path} failed: ${actor.error}`),
    };
  });
  return [table(['Actor', 'Kind', 'Restarts', 'Mailbox'], 2, rows)];
}

// showPath takes the chosen node's name, and its trace or the error once either has come.
export function showPath(self, { name, trace, error }) {
  patch(byId('path'), trace ? traced(self, trace) : [
    error ? html('p', { class: 'bad' }, error)
      : empty(!name ? 'Choose a node to see the path that traffic takes to it.'
        : name === self ? `${name} is this node.` : `Tracing the path to ${name}…`),
  ]);
}

function traced(self, { destination, strategy, shortcut, hops, reached }) {
  const hop = (name, time, style = '') => html('li', { class: style }, span('', name), span('muted', time));
  const way = shortcut ? 'by a shortcut' : `in ${plural(hops.length, 'hop')}, by ${strategy}`;
  return [
    reached ? html('p', { class: 'muted' }, `To ${destination} ${way}`) : html('p', { class: 'bad' }, `${destination} did not answer.`),
    html('ol', {}, hop(self, 'this node'), hops.map(h => (h.name ? hop(h.name, latency(h.rtt_ms)) : hop('no answer', '', 'silent')))),
  ];
}
