// The picture of the mesh. The node lays it out; this draws it, and takes the
// pointer and the keyboard.

import { Camera } from './camera.js';
import { Captions } from './captions.js';
import { byId, patch, setAttributes, svg } from './dom.js';
import { latency } from './format.js';

const largeMesh = 40; // nodes
const mostLatencies = 70; // links in view, beyond which only their colours tell
const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const ends = (a, b) => ({ x1: a.x, y1: a.y, x2: b.x, y2: b.y });
const speed = ms => (!ms ? 'unmeasured' : ms < 20 ? 'fast' : ms <= 100 ? 'medium' : 'slow');

export class Mesh {
  #view = byId('mesh');
  #camera = new Camera();
  // By name: { name, place, x, y, reach, strong, neighbours, element }.
  // The place is in the layout, x and y on the screen.
  #nodes = new Map();
  #links = [];
  #self = '';
  #chosen = '';
  #pointedAt = '';
  #trace = null;
  #frame = 0;

  // choose is called with a node's name, or with '' for none.
  constructor(choose) {
    this.#takePointer(choose);
    this.#takeKeyboard(choose);
    for (const [id, factor] of [['zoom-in', 1.6], ['zoom-out', 1 / 1.6], ['zoom-fit', 0]]) {
      byId(id).addEventListener('click', () => this.#zoomBy(factor));
    }
    new ResizeObserver(() => this.#redraw()).observe(this.#view);
  }

  update({ nodes, links }, self) {
    const before = this.#nodes;
    const list = nodes.map(({ name, x, y }) =>
      Object.assign(before.get(name) ?? this.#newNode(name), { place: { x, y }, neighbours: [] }));
    this.#nodes = new Map(list.map(node => [node.name, node]));
    before.forEach(node => this.#nodes.has(node.name) || node.element.remove());
    this.#links = links.map(({ a, b, rtt_ms: ms }) => ({ a: list[a], b: list[b], ms }));
    for (const { a, b } of this.#links) {
      a.neighbours.push(b);
      b.neighbours.push(a);
    }
    this.#self = self;
    this.#view.classList.toggle('large', list.length > largeMesh);
    this.#redraw();
  }

  showPath({ name, trace }) {
    if (name !== this.#chosen) this.#reveal(name);
    this.#chosen = name;
    this.#trace = trace;
    this.#redraw();
  }

  #newNode(name) {
    const element = svg('g', { 'data-name': name, role: 'button', 'aria-label': name },
      svg('circle', { class: 'halo' }), svg('circle', { class: 'dot' }));
    byId('nodes').append(element);
    return { name, element };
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
    const steps = this.#steps();
    const onPath = new Set(steps.flatMap(step => [step.a, step.b]));
    const pointedAt = this.#nodes.get(this.#pointedAt);
    const near = link => link.a === pointedAt || link.b === pointedAt;
    const tabStop = this.#nodes.get(this.#chosen) ?? this.#nodes.get(this.#self) ?? nodes[0];
    const dot = clamp(this.#camera.unit / 9, 3, 9);

    this.#view.classList.toggle('tracing', steps.length > 0);
    this.#view.classList.toggle('zoomed', this.#camera.zoom > 1);
    patch(byId('links'), this.#links.map(link => svg('line', { ...ends(link.a, link.b), class: `${speed(link.ms)} ${near(link) ? 'near' : ''}` })));
    patch(byId('trail'), steps.map(step => svg('line', { ...ends(step.a, step.b), class: step.link ? '' : 'leap' })));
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
      setAttributes(node.element.firstChild, { r: radius + 4 });
      setAttributes(node.element.lastChild, { r: radius });
    }
    this.#drawCaptions(nodes.filter(node => this.#camera.sees(node)), steps, near);
  }

  // steps returns the traced path as { a, b, link }. A shortcut, or a leap over
  // a hop that did not answer, has no link.
  #steps() {
    const stops = [this.#self, ...(this.#trace?.hops ?? []).map(hop => hop.name)].map(name => this.#nodes.get(name));
    const steps = [];
    let a = stops[0];
    stops.forEach((b, i) => {
      if (!a || !b || a === b) return;
      const direct = stops[i - 1] === a && !this.#trace.shortcut;
      steps.push({ a, b, link: direct && this.#links.find(link => (link.a === a && link.b === b) || (link.a === b && link.b === a)) });
      a = b;
    });
    return steps;
  }

  #drawCaptions(visible, steps, near) {
    const captions = new Captions(this.#camera.width, this.#camera.height);
    const size = Math.round(clamp(this.#camera.unit / 7, 10, 14));
    const writeLatency = (link, style) => link.ms && captions.latency(link.a, link.b, latency(link.ms), Math.max(10, size - 3), style);
    const pathLinks = steps.map(step => step.link).filter(Boolean);
    const otherLinks = this.#links.filter(link => !pathLinks.includes(link) && (this.#camera.sees(link.a) || this.#camera.sees(link.b)));
    const claim = node => captions.claim(node, 2 * node.reach, 2 * node.reach, true);
    const strong = visible.filter(node => node.strong), plain = visible.filter(node => !node.strong);

    // What the viewer asked about may cover other nodes.
    strong.forEach(claim);
    pathLinks.forEach(link => writeLatency(link, 'on-path'));
    otherLinks.filter(near).forEach(link => writeLatency(link, ''));
    plain.forEach(claim);
    strong.forEach(node => captions.name(node, node.reach + 4, Math.max(12, size), 'strong'));
    steps.forEach(step => captions.claimLine(step.a, step.b));
    plain
      .sort((a, b) => b.neighbours.length - a.neighbours.length)
      .forEach(node => captions.name(node, node.reach + 4, size, steps.length ? 'faint' : ''));
    if (otherLinks.length <= mostLatencies) otherLinks.filter(link => !near(link)).forEach(link => writeLatency(link, ''));
    patch(byId('captions'), captions.elements);
  }

  #zoomBy(factor, x, y) {
    this.#camera.zoomBy(factor, x, y);
    this.#redraw();
  }

  #reveal(name) {
    const node = this.#nodes.get(name);
    if (node?.x !== undefined && !this.#camera.sees(node)) this.#camera.panBy(this.#camera.width / 2 - node.x, this.#camera.height / 2 - node.y);
  }

  #pointAt(name) {
    this.#pointedAt = name;
    this.#redraw();
  }

  #takePointer(choose) {
    const view = this.#view;
    const nameAt = event => event.target.closest('[data-name]')?.dataset.name ?? '';
    let dragged = 0;
    view.addEventListener('pointerdown', () => { dragged = 0; });
    view.addEventListener('pointermove', event => {
      if (!event.buttons) return;
      dragged += Math.hypot(event.movementX, event.movementY);
      this.#camera.panBy(event.movementX, event.movementY);
      this.#redraw();
    });
    view.addEventListener('click', event => dragged < 5 && choose(nameAt(event)));
    for (const type of ['pointerover', 'focusin']) byId('nodes').addEventListener(type, event => this.#pointAt(nameAt(event)));
    for (const type of ['pointerout', 'focusout']) byId('nodes').addEventListener(type, () => this.#pointAt(''));
    // A pinch comes as the wheel with Ctrl. The plain wheel is left to scroll the page.
    view.addEventListener('wheel', event => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const { left, top } = view.getBoundingClientRect();
      this.#zoomBy(Math.exp(-clamp(event.deltaY, -30, 30) / 100), event.clientX - left, event.clientY - top);
    }, { passive: false });
  }

  #takeKeyboard(choose) {
    this.#view.addEventListener('keydown', event => {
      const node = this.#nodes.get(event.target.dataset.name);
      if (!node || event.ctrlKey || event.metaKey || event.altKey) return;
      if (event.key === 'Enter' || event.key === ' ') choose(node.name);
      else if (event.key in arrows) this.#moveFocus(node, arrows[event.key]);
      else return;
      event.preventDefault();
    });
  }

  // moveFocus goes to the nearest node in a direction, counting distance to the side double.
  #moveFocus(from, [x, y]) {
    const ahead = node => (node.x - from.x) * x + (node.y - from.y) * y;
    const cost = node => ahead(node) + 2 * Math.abs((node.x - from.x) * y - (node.y - from.y) * x);
    const [next] = [...this.#nodes.values()].filter(node => ahead(node) > 0).sort((a, b) => cost(a) - cost(b));
    if (!next) return;
    this.#reveal(next.name);
    next.element.focus({ preventScroll: true });
  }
}
