// Where on the screen a place in the layout lies: fitted, then zoomed and panned.

const margin = { x: 84, y: 46 };
const longestLink = 230;
// A picture may be drawn out sideways by this much, which makes room for names.
const maxStretch = 1.6;
const maxZoom = 24;

export class Camera {
  width = 0;
  height = 0;
  zoom = 1;
  #pan = { x: 0, y: 0 };
  #centre = { x: 0, y: 0 };
  #scale = { x: 1, y: 1 };

  // unit is the length of a typical link, in pixels.
  get unit() {
    return Math.sqrt(this.#scale.x * this.#scale.y) * this.zoom;
  }

  fit(places, width, height) {
    Object.assign(this, { width, height });
    const room = {};
    for (const [axis, extent] of [['x', width], ['y', height]]) {
      const values = places.map(place => place[axis]);
      const low = Math.min(...values), high = Math.max(...values);
      this.#centre[axis] = (low + high) / 2;
      room[axis] = Math.min(longestLink * (axis === 'x' ? maxStretch : 1), Math.max(1, extent - 2 * margin[axis]) / (high - low));
    }
    this.#scale = { x: Math.min(room.x, room.y * maxStretch), y: Math.min(room.y, room.x * maxStretch) };
  }

  project({ x, y }) {
    return {
      x: this.width / 2 + this.#pan.x + (x - this.#centre.x) * this.#scale.x * this.zoom,
      y: this.height / 2 + this.#pan.y + (y - this.#centre.y) * this.#scale.y * this.zoom,
    };
  }

  sees({ x, y }) {
    return x >= 0 && y >= 0 && x <= this.width && y <= this.height;
  }

  // zoomBy keeps the point at x, y where it is.
  zoomBy(factor, x = this.width / 2, y = this.height / 2) {
    const zoom = Math.min(maxZoom, Math.max(1, this.zoom * factor));
    const growth = zoom / this.zoom - 1;
    this.zoom = zoom;
    this.panBy((this.width / 2 + this.#pan.x - x) * growth, (this.height / 2 + this.#pan.y - y) * growth);
  }

  // panBy stops at the picture's edge.
  panBy(x, y) {
    const within = (value, extent) => Math.min(Math.max(value, (1 - this.zoom) * extent / 2), (this.zoom - 1) * extent / 2);
    this.#pan = { x: within(this.#pan.x + x, this.width), y: within(this.#pan.y + y, this.height) };
  }
}
