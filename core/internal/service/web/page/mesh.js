// The picture of the mesh. The node lays it out; this draws it, and takes the
// pointer and the keyboard.

import { Camera, clamp } from './camera.js';
import { Captions } from './captions.js';
import { byId, patch, setAttributes, svg } from './dom.js';
import { latency, percent } from './format.js';
import { distance, takeGestures } from './gestures.js';
import { shorten } from './names.js';

const largeMesh = 40; // nodes
const mostLatencies = 70; // links in view, beyond which only their colours tell
// A link that loses this share is drawn as lossy, although traffic does not avoid it yet.
const notableLoss = 0.02;
const zoomStep = 1.6;
const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const zoomKeys = { '+': zoomStep, '=': zoomStep, '-': 1 / zoomStep, 0: 0 };

const ends = (a, b) => ({ x1: a.x, y1: a.y, x2: b.x, y2: b.y });
const speed = ms => (!ms ? 'unmeasured' : ms < 20 ? 'fast' : ms <= 100 ? 'medium' : 'slow');
const nameOf = element => element.closest('[data-name]')?.dataset.name ?? '';
const least = (nodes, cost) => nodes.toSorted((a, b) => cost(a) - cost(b))[0];

// labelOf tells what is wrong with a link, or else its round trip.
function labelOf({ ms, loss, condition }) {
  const lost = loss >= notableLoss && `${percent(loss)} loss`;
  return [!(lost && condition === 'lossy') && condition, lost].filter(Boolean).join(', ') || (ms ? latency(ms) : '');
}

export class Mesh {
  #view = byId('mesh');
  #camera = new Camera();
  // By name: { name, shortName, place, x, y, reach, strong, neighbours, element }.
  // The place is in the layout, x and y on the screen as last drawn.
  #nodes = new Map();
  #links = [];
  #self = '';
  #chosen = '';
  #pointedAt = '';
  #paths = [];
  #frame = 0;

  // choose is called with a node's name, or with '' for none.
  constructor(choose) {
    this.#takePointer(choose);
    this.#takeKeyboard(choose);
    for (const [id, factor] of [['zoom-in', zoomStep], ['zoom-out', 1 / zoomStep], ['zoom-fit', 0]]) {
      byId(id).addEventListener('click', () => this.#zoomOn(this.#chosen, factor));
    }
    new ResizeObserver(() => this.#redraw()).observe(this.#view);
  }

  update({ nodes, links }, self) {
    const before = this.#nodes, focused = this.#focused();
    const inView = [...before.values()].filter(node => this.#inView(node)).map(node => ({ node, ...this.#camera.project(node.place) }));
    const shortNames = shorten(nodes.map(node => node.name));
    const list = nodes.map(({ name, x, y }) =>
      Object.assign(before.get(name) ?? this.#newNode(name), { shortName: shortNames.get(name), place: { x, y }, neighbours: [] }));
    this.#nodes = new Map(list.map(node => [node.name, node]));
    before.forEach(node => this.#nodes.has(node.name) || node.element.remove());
    this.#links = links.map(({ a, b, rtt_ms: ms, loss = 0, condition }) =>
      ({ a: list[a], b: list[b], ms, loss, condition: condition ?? (loss >= notableLoss ? 'lossy' : '') }));
    for (const { a, b } of this.#links) {
      a.neighbours.push(b);
      b.neighbours.push(a);
    }
    this.#self = self;
    this.#view.classList.toggle('large', list.length > largeMesh);
    if (inView.length) this.#holdView(inView);
    if (focused && !this.#nodes.has(focused.name)) this.#nodes.get(self)?.element.focus({ preventScroll: true });
    this.#redraw();
  }

  // showPaths takes the chosen node's name, and the paths to it as { hops, shortcut, role }.
  showPaths(name, paths) {
    this.#chosen = name;
    this.#paths = paths;
    this.#redraw();
  }

  // reveal brings a node into view.
  reveal(name) {
    const node = this.#nodes.get(name);
    if (node && !this.#inView(node)) this.#camera.put(node.place);
    this.#redraw();
  }

  #inView(node) {
    return this.#camera.sees(this.#camera.project(node.place));
  }

  #focused() {
    return this.#nodes.get(nameOf(document.activeElement));
  }

  // holdView takes the nodes that were in view, and where. It keeps the chosen one or the
  // most central at its point, even in a new layout. If all have gone, it finds the nearest.
  #holdView(inView) {
    const camera = this.#camera;
    const anchor = least(inView.filter(({ node }) => this.#nodes.has(node.name)),
      seen => (seen.node.name === this.#chosen ? -1 : distance(seen, camera.middle)));
    if (anchor) camera.put(anchor.node.place, anchor);
    else this.reveal(least([...this.#nodes.values()], node => distance(camera.project(node.place), camera.middle))?.name);
  }

  #newNode(name) {
    const halo = svg('circle', { class: 'halo' }), dot = svg('circle', { class: 'dot' });
    const element = svg('g', { 'data-name': name, role: 'button', 'aria-label': name, tabindex: -1 }, svg('title', {}, name), halo, dot);
    byId('nodes').append(element);
    return { name, element, halo, dot };
  }

  #redraw() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      if (this.#nodes.size) this.#draw();
    });
  }

  #draw() {
    const nodes = [...this.#nodes.values()];
    const { width, height } = this.#view.getBoundingClientRect();
    this.#camera.fit(nodes.map(node => node.place), width, height);
    nodes.forEach(node => Object.assign(node, this.#camera.project(node.place)));
    // The first path is drawn last, and so on top.
    const steps = this.#paths.toReversed().flatMap(path => this.#steps(path));
    const onPath = new Set(steps.filter(step => step.role !== 'reserve').flatMap(step => [step.a, step.b]));
    const pointedAt = this.#nodes.get(this.#pointedAt);
    const near = link => link.a === pointedAt || link.b === pointedAt;
    const tabStop = this.#focused() ?? this.#nodes.get(this.#chosen) ?? this.#nodes.get(this.#self) ?? nodes[0];
    const dot = clamp(this.#camera.unit / 9, 3, 9);

    this.#view.classList.toggle('tracing', steps.length > 0);
    this.#view.classList.toggle('zoomed', this.#camera.zoom > 1);
    const line = link => svg('line', { ...ends(link.a, link.b), class: link.condition || `${speed(link.ms)} ${near(link) ? 'near' : ''}` });
    patch(byId('links'), this.#links.filter(link => !link.condition).map(line));
    patch(byId('conditions'), this.#links.filter(link => link.condition).map(line));
    patch(byId('trail'), steps.map(step => svg('line', { ...ends(step.a, step.b), class: `${step.role} ${!step.link ? 'leap' : step.link.condition && 'under'}` })));
    for (const node of nodes) {
      const marks = { self: node.name === this.#self, chosen: node.name === this.#chosen, 'on-path': onPath.has(node) };
      const radius = marks.self || marks['on-path'] ? Math.max(dot, 5.5) : dot;
      node.strong = Object.values(marks).includes(true) || node === pointedAt;
      node.reach = marks.self || marks.chosen ? radius + 4 : radius;
      setAttributes(node.element, {
        transform: `translate(${node.x} ${node.y})`,
        class: Object.keys(marks).filter(mark => marks[mark]).join(' '),
        tabindex: node === tabStop ? 0 : -1,
        'aria-pressed': marks.chosen,
      });
      setAttributes(node.halo, { r: radius + 4 });
      setAttributes(node.dot, { r: radius });
    }
    this.#drawCaptions(nodes.filter(node => this.#camera.sees(node)), steps, near);
  }

  // steps returns a path as { a, b, link, role }. A shortcut, or a leap over
  // a hop that did not answer, has no link.
  #steps({ hops, shortcut, role }) {
    const stops = [this.#self, ...hops.map(hop => hop.name)].map(name => this.#nodes.get(name));
    const steps = [];
    let a = stops[0];
    stops.forEach((b, i) => {
      if (!a || !b || a === b) return;
      const direct = stops[i - 1] === a && !shortcut;
      steps.push({ a, b, role, link: direct && this.#links.find(link => (link.a === a && link.b === b) || (link.a === b && link.b === a)) });
      a = b;
    });
    return steps;
  }

  #drawCaptions(visible, steps, near) {
    const captions = new Captions(this.#camera.width, this.#camera.height);
    const size = Math.round(clamp(this.#camera.unit / 7, 10, 14));
    const pathLinks = new Set(steps.filter(step => step.role !== 'reserve').map(step => step.link));
    const unlabelled = new Set(this.#links.filter(link => this.#camera.sees(link.a) || this.#camera.sees(link.b)));
    const label = wanted => [...unlabelled].filter(wanted).forEach(link => {
      // Pointing at an end of a link adds the round trip to its condition.
      const text = link.condition && link.ms && near(link) ? `${latency(link.ms)}, ${labelOf(link)}` : labelOf(link);
      if (text) captions.label(link.a, link.b, text, Math.max(10, size - 3), link.condition || (pathLinks.has(link) ? 'on-path' : ''));
      unlabelled.delete(link);
    });
    const claim = node => captions.claim(node, 2 * node.reach, 2 * node.reach, true);
    const strong = visible.filter(node => node.strong), plain = visible.filter(node => !node.strong);

    // What the viewer asked about may cover other nodes.
    strong.forEach(claim);
    label(link => pathLinks.has(link));
    label(near);
    plain.forEach(claim);
    strong.forEach(node => captions.name(node, node.reach + 4, Math.max(12, size), 'strong'));
    label(link => link.condition);
    steps.forEach(step => captions.claimLine(step.a, step.b));
    plain
      .sort((a, b) => b.neighbours.length - a.neighbours.length)
      .forEach(node => captions.name(node, node.reach + 4, size, steps.length ? 'faint' : ''));
    if (unlabelled.size <= mostLatencies) label(() => true);
    patch(byId('captions'), captions.elements);
  }

  // zoomOn closes in on a node, or on the middle if there is none of that name.
  #zoomOn(name, factor) {
    const node = this.#nodes.get(name);
    this.#camera.zoomBy(factor);
    if (node && factor > 1) this.#camera.put(node.place);
    this.#redraw();
  }

  #pointAt(name) {
    this.#pointedAt = name;
    this.#redraw();
  }

  #takePointer(choose) {
    takeGestures(this.#view, {
      tap: element => choose(nameOf(element)),
      pan: by => { this.#camera.panBy(by); this.#redraw(); },
      zoom: (factor, point) => { this.#camera.zoomBy(factor, point); this.#redraw(); },
    });
    // Pointing at a name does not count, since it would make the name move.
    byId('nodes').addEventListener('pointerover', event => this.#pointAt(nameOf(event.target)));
    byId('nodes').addEventListener('pointerout', () => this.#pointAt(''));
  }

  #takeKeyboard(choose) {
    // An SVG element that listens for focus becomes a tab stop itself, so the card listens.
    byId('map').addEventListener('focusin', event => {
      this.reveal(nameOf(event.target));
      this.#pointAt(nameOf(event.target));
    });
    byId('map').addEventListener('focusout', () => this.#pointAt(''));
    this.#view.addEventListener('keydown', event => {
      const node = this.#focused();
      if (!node || event.ctrlKey || event.metaKey || event.altKey) return;
      if (event.key === 'Enter' || event.key === ' ') choose(node.name);
      else if (event.key in arrows) this.#moveFocus(node, arrows[event.key]);
      else if (event.key in zoomKeys) this.#zoomOn(node.name, zoomKeys[event.key]);
      else return;
      event.preventDefault();
    });
  }

  // moveFocus goes to the nearest node in a direction, counting distance to the side double.
  #moveFocus(from, [x, y]) {
    const ahead = node => (node.x - from.x) * x + (node.y - from.y) * y;
    const cost = node => ahead(node) + 2 * Math.abs((node.x - from.x) * y - (node.y - from.y) * x);
    least([...this.#nodes.values()].filter(node => ahead(node) > 0), cost)?.element.focus({ preventScroll: true });
  }
}
