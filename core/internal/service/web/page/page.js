// Polls the node, and joins the page's parts together.

import { ask } from './api.js';
import { byId, html, patch, setText } from './dom.js';
import { count, plural } from './format.js';
import { Mesh } from './mesh.js';
import { search } from './names.js';
import { showState } from './panels.js';
import { Tracer } from './path.js';
import { showVerdict } from './verdict.js';
import { askWhy, suggestTarget } from './why.js';

const pollPeriod = 1000;
// A hidden tab keeps only its verdict up to date, for its title.
const hiddenPollPeriod = 10000;
const pollTimeout = 5000;

const mesh = new Mesh(choose);
let state = null;
let live = true;
let polled = -Infinity;
let tracer = new Tracer('');

async function poll() {
  try {
    if (document.hidden && performance.now() - polled < hiddenPollPeriod) return;
    polled = performance.now();
    const answer = await ask('state', {}, pollTimeout).catch(() => null);
    const first = !state;
    live = answer !== null;
    state = answer ?? state;
    showVerdict(state, live);
    if (document.hidden && !first) return;
    if (live) {
      showState(state);
      showMesh();
    }
    refreshPaths();
  } finally {
    setTimeout(poll, pollPeriod);
  }
}

function showMesh() {
  const { nodes, links, total_nodes: allNodes, total_links: allLinks } = state.mesh;
  const share = (drawn, all, noun) => (drawn < all ? `${count(drawn)} of ` : '') + plural(all, noun);
  setText(byId('size'), `${share(nodes.length, allNodes, 'node')}, ${share(links.length, allLinks, 'link')}`);
  patch(byId('names'), state.members.map(({ name }) => html('option', { value: name })));
  mesh.update(state.mesh, state.node.name);
}

// choose also puts the name in the address, so that a path can be linked to.
function choose(name) {
  history.replaceState(null, '', name ? `#${new URLSearchParams({ to: name })}` : location.pathname);
  tracer = new Tracer(name);
  setText(byId('found'), '');
  suggestTarget(name);
  mesh.reveal(name);
  refreshPaths();
}

function refreshPaths() {
  if (!state) return;
  if (live) tracer.refresh(state).then(drawPaths);
  drawPaths();
}

function drawPaths() {
  patch(byId('path'), tracer.name || live ? tracer.describe(live) : []);
  mesh.showPaths(tracer.name, tracer.paths);
}

// find chooses the first member that fits the search, or the next if one of them is chosen.
function find() {
  const text = byId('find').value.trim();
  if (!state) return;
  const names = text ? search(text, state) : [];
  const next = (names.indexOf(tracer.name) + 1) % names.length;
  choose(names[next] ?? '');
  if (text && names.length !== 1) setText(byId('found'), names.length ? `${next + 1} of ${count(names.length)}` : 'no match');
}

async function explain(target) {
  const why = await askWhy(target);
  if (why?.member && why.member !== tracer.name) choose(why.member);
}

const chooseFromAddress = () => choose(new URLSearchParams(location.hash.slice(1)).get('to') ?? '');

addEventListener('hashchange', chooseFromAddress);
addEventListener('keydown', event => event.key === 'Escape' && choose(''));
addEventListener('click', ({ target: { dataset } }) => {
  if (dataset.why) explain(dataset.why);
  if (!dataset.node) return;
  choose(dataset.node);
  byId('map').scrollIntoView({ block: 'nearest' });
});
addEventListener('submit', event => event.preventDefault());
byId('search').addEventListener('submit', find);
// Text that was not typed was picked from the list of names.
byId('find').addEventListener('input', ({ inputType }) => (inputType ?? 'insertReplacementText') === 'insertReplacementText' && find());
byId('why').addEventListener('submit', () => explain(byId('target').value.trim()));

chooseFromAddress();
poll();
