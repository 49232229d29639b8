// Text on the picture of the mesh. Each caption takes the first free spot that
// it is offered, so the order of asking is the order of importance.

import { svg } from './dom.js';

const square = 3;
const edge = 8;
const slant = Math.SQRT1_2;
const sides = [[0, 1], [0, -1], [1, 0], [-1, 0], [slant, slant], [-slant, slant], [slant, -slant], [-slant, -slant]];
const ruler = document.createElement('canvas').getContext('2d');
const family = getComputedStyle(document.body).fontFamily;

function textWidth(text, size, strong) {
  ruler.font = `${strong ? 600 : 400} ${size}px ${family}`;
  return ruler.measureText(text).width;
}

export class Captions {
  elements = [];
  #taken = new Set();
  #width;
  #height;

  constructor(width, height) {
    this.#width = width;
    this.#height = height;
  }

  // claim takes the box around a point, if it is free and in view or force is set.
  claim({ x, y }, width, height, force) {
    const left = x - width / 2, top = y - height / 2;
    if (!force && (left < 0 || top < 0 || left + width > this.#width || top + height > this.#height)) return false;
    const squares = [];
    for (let column = Math.floor(left / square); column * square < left + width; column++) {
      for (let row = Math.floor(top / square); row * square < top + height; row++) {
        const key = column * 65536 + row;
        if (!force && this.#taken.has(key)) return false;
        squares.push(key);
      }
    }
    squares.forEach(key => this.#taken.add(key));
    return true;
  }

  claimLine(a, b) {
    const length = Math.hypot(b.x - a.x, b.y - a.y);
    for (let along = 0; along < length; along += square) {
      this.claim({ x: a.x + (b.x - a.x) * along / length, y: a.y + (b.y - a.y) * along / length }, 1, 1, true);
    }
  }

  // name writes beside a node, on the side furthest from its links. A strong name always appears.
  name(node, clearance, size, style) {
    const strong = style === 'strong';
    const width = textWidth(node.shortName, size, strong);
    // A corner is taken only where it is much clearer than a side.
    const nearness = ([x, y]) => (x && y ? 0.2 : 0) + Math.max(-1, ...node.neighbours.map(other =>
      ((other.x - node.x) * x + (other.y - node.y) * y) / (Math.hypot(other.x - node.x, other.y - node.y) || 1)));
    const spots = sides
      .toSorted((a, b) => nearness(a) - nearness(b))
      .map(([x, y]) => ({
        x: Math.min(this.#width - width / 2 - edge, Math.max(width / 2 + edge, node.x + x * clearance + Math.sign(x) * width / 2)),
        y: node.y + y * clearance + Math.sign(y) * size / 2,
      }));
    const spot = this.#place(spots, width, size, strong);
    if (!spot) return;
    this.elements.push(svg('g', { 'data-key': node.name, 'data-name': node.name },
      svg('title', {}, node.name), svg('text', { ...spot, 'font-size': size, class: `name ${style}` }, node.shortName)));
  }

  // label writes on the line between two nodes.
  label(a, b, text, size, style) {
    const width = textWidth(text, size, false) + 12, height = size + 7;
    const spots = [0.5, 0.38, 0.62].map(along => ({ x: a.x + (b.x - a.x) * along, y: a.y + (b.y - a.y) * along }));
    const spot = this.#place(spots, width, height, false);
    if (!spot) return;
    this.elements.push(
      svg('rect', { x: spot.x - width / 2, y: spot.y - height / 2, width, height, rx: height / 2, class: style }),
      svg('text', { ...spot, 'font-size': size, class: `latency ${style}` }, text));
  }

  #place(spots, width, height, force) {
    const free = spots.find(spot => this.claim(spot, width, height, false));
    return free ?? (force && this.claim(spots[0], width, height, true) ? spots[0] : null);
  }
}
