// Where on the screen a place in the layout lies. The camera fits the whole
// picture until it is zoomed, and from then on holds still while that changes.

const margin = { x: 84, y: 46 };
const longestLink = 230;
// A picture may be drawn out sideways by this much, which makes room for names.
const maxStretch = 1.6;
const maxZoom = 24;

export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const eachAxis = value => ({ x: value('x'), y: value('y') });

export class Camera {
  width = 0;
  height = 0;
  zoom = 1;
  #bounds = eachAxis(() => ({ low: 0, high: 0 }));
  // The place in the middle of the view, and the pixels to a unit of the layout before the zoom.
  #centre = { x: 0, y: 0 };
  #scale = { x: 1, y: 1 };

  // unit is the length of a typical link, in pixels.
  get unit() {
    return Math.sqrt(this.#scale.x * this.#scale.y) * this.zoom;
  }

  get middle() {
    return { x: this.width / 2, y: this.height / 2 };
  }

  fit(places, width, height) {
    Object.assign(this, { width, height });
    const bounds = this.#bounds = eachAxis(axis => {
      const values = places.map(place => place[axis]);
      return { low: Math.min(...values), high: Math.max(...values) };
    });
    if (this.zoom > 1) return;
    const room = eachAxis(axis => Math.min(longestLink * (axis === 'x' ? maxStretch : 1),
      Math.max(1, 2 * (this.middle[axis] - Math.min(margin[axis], width / 8))) / (bounds[axis].high - bounds[axis].low)));
    this.#centre = eachAxis(axis => (bounds[axis].low + bounds[axis].high) / 2);
    this.#scale = { x: Math.min(room.x, room.y * maxStretch), y: Math.min(room.y, room.x * maxStretch) };
  }

  project(place) {
    return eachAxis(axis => this.middle[axis] + (place[axis] - this.#centre[axis]) * this.#scale[axis] * this.zoom);
  }

  #placeAt(point) {
    return eachAxis(axis => this.#centre[axis] + (point[axis] - this.middle[axis]) / this.#scale[axis] / this.zoom);
  }

  sees({ x, y }) {
    return x >= 0 && y >= 0 && x <= this.width && y <= this.height;
  }

  // put moves a zoomed view so that a place lies at a point of the screen.
  put(place, point = this.middle) {
    if (this.zoom === 1) return;
    const there = this.#placeAt(point);
    this.#centre = eachAxis(axis => this.#centre[axis] + place[axis] - there[axis]);
  }

  // zoomBy keeps a point where it is, but for closing in on the whole picture as the zoom runs out.
  zoomBy(factor, point = this.middle) {
    const place = this.#placeAt(point), zoom = this.zoom * factor;
    this.zoom = zoom < 1.001 ? 1 : Math.min(maxZoom, zoom);
    this.put(place, point);
    if (factor < 1) this.#centre = eachAxis(axis => clamp(this.#centre[axis], ...this.#range(axis)));
  }

  // panBy goes no further out than the picture's edge.
  panBy(by) {
    this.#centre = eachAxis(axis => {
      const from = this.#centre[axis], [low, high] = this.#range(axis);
      return clamp(from - by[axis] / this.#scale[axis] / this.zoom, Math.min(low, from), Math.max(high, from));
    });
  }

  // range is where the centre may lie: from a zoom of 1.5, anywhere in the picture.
  #range(axis) {
    const { low, high } = this.#bounds[axis];
    const inset = (high - low) * Math.max(0, 1.5 - this.zoom);
    return [low + inset, high - inset];
  }
}
