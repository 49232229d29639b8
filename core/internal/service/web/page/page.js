// Polls the node, and keeps the path to the chosen node up to date.

import { byId, html, patch, setText } from './dom.js';
import { count, plural } from './format.js';
import { Mesh } from './mesh.js';
import { showPath, showState } from './panels.js';

const pollPeriod = 1000;
const pollTimeout = 5000;
// A path can change far away with no sign here, so it is traced again this often.
const tracePeriod = 5000;
const traceTimeout = 15000;

const mesh = new Mesh(choose);
let state = null;
// The chosen node's name, what its last trace found, and when and on what grounds that was asked.
let path = { name: '' };

async function ask(url, timeout) {
  const response = await fetch(url, { headers: { 'X-Requested-With': 'plait' }, signal: AbortSignal.timeout(timeout) });
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}

async function poll() {
  try {
    if (document.hidden && state) return;
    const answer = await ask('api/v1/state', pollTimeout).catch(() => null);
    showPulse(answer !== null);
    if (!answer) return;
    state = answer;
    showState(state);
    showMesh();
    refreshPath();
  } finally {
    setTimeout(poll, pollPeriod);
  }
}

function showPulse(live) {
  document.body.classList.toggle('stale', !live);
  byId('pulse').className = `badge ${live ? 'good' : 'bad'}`;
  setText(byId('pulse'), live ? 'live' : 'not answering');
  byId('offline').hidden = live;
  if (live) return;
  setText(byId('offline'), state
    ? `The node has stopped answering. This is how it stood at ${new Date(state.now).toLocaleTimeString()}. Still trying.`
    : 'The node is not answering. Still trying.');
}

function showMesh() {
  const { nodes, links, total_nodes: allNodes, total_links: allLinks } = state.mesh;
  const share = (drawn, all, noun) => (drawn < all ? `${count(drawn)} of ` : '') + plural(all, noun);
  setText(byId('size'), `${share(nodes.length, allNodes, 'node')}, ${share(links.length, allLinks, 'link')}`);
  patch(byId('names'), nodes.map(node => html('option', { value: node.name })));
  mesh.update(state.mesh, state.node.name);
}

// choose also puts the name in the address, so that a path can be linked to.
function choose(name) {
  history.replaceState(null, '', name ? `#${new URLSearchParams({ to: name })}` : location.pathname);
  path = { name };
  if (state) refreshPath();
}

async function refreshPath() {
  const current = path;
  drawPath();
  if (!current.name || current.name === state.node.name || current.asking) return;
  const grounds = JSON.stringify([state.routes.find(route => route.destination === current.name), state.mesh.total_links]);
  if (grounds === current.grounds && performance.now() - current.asked < tracePeriod) return;

  Object.assign(current, { grounds, asked: performance.now(), asking: true });
  const outcome = await ask(`api/v1/trace?${new URLSearchParams({ to: current.name })}`, traceTimeout)
    .then(trace => ({ trace, error: null }), error => ({ trace: null, error: error.message }));
  Object.assign(current, outcome, { asking: false });
  drawPath();
}

function drawPath() {
  showPath(state.node.name, path);
  mesh.showPath(path);
}

const chooseFromAddress = () => choose(new URLSearchParams(location.hash.slice(1)).get('to') ?? '');

addEventListener('hashchange', chooseFromAddress);
addEventListener('keydown', event => event.key === 'Escape' && choose(''));
byId('peers').addEventListener('click', ({ target }) => {
  if (!target.dataset.node) return;
  choose(target.dataset.node);
  byId('map').scrollIntoView({ block: 'nearest' });
});
byId('find').addEventListener('change', ({ target }) => choose(target.value.trim().toLowerCase()));

chooseFromAddress();
poll();
