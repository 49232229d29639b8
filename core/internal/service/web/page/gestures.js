// Turns the mouse, the wheel and fingers on an element into taps, pans and zooms.

import { clamp } from './camera.js';

// A pointer that moves less than this, in pixels, has tapped.
const slop = 8;

const between = (a, b = a) => ({ x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 });
export const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

// tap is given the element that was pressed, pan a distance, and zoom a factor and the point to keep still.
export function takeGestures(view, { tap, pan, zoom }) {
  const pointers = new Map();
  // What was pressed is noted at once, since it may be drawn elsewhere by the time of the click.
  let pressed = null;
  let travel = 0;
  const pointOf = event => {
    const { left, top } = view.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  };

  view.addEventListener('pointerdown', event => {
    if (event.button) return;
    if (event.isPrimary) pointers.clear();
    pointers.set(event.pointerId, pointOf(event));
    pressed = event.target;
    travel = pointers.size > 1 ? Infinity : 0;
  });
  addEventListener('pointermove', event => {
    if (!pointers.has(event.pointerId)) return;
    const before = [...pointers.values()];
    const after = [...pointers.set(event.pointerId, pointOf(event)).values()];
    const from = between(...before), to = between(...after);
    travel += distance(from, to);
    if (after.length > 1) zoom(Math.max(1, distance(...after)) / Math.max(1, distance(...before)), from);
    pan({ x: to.x - from.x, y: to.y - from.y });
  });
  for (const type of ['pointerup', 'pointercancel']) addEventListener(type, event => pointers.delete(event.pointerId));
  // A screen reader clicks without a pointer.
  view.addEventListener('click', event => {
    if (!event.detail || travel < slop) tap((event.detail && pressed) || event.target);
  });
  // One finger may scroll the page, but two are the map's.
  view.addEventListener('touchmove', event => event.touches.length > 1 && event.cancelable && event.preventDefault(), { passive: false });
  // A touchpad's pinch comes as the wheel with Ctrl. The plain wheel is left to scroll the page.
  view.addEventListener('wheel', event => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(Math.exp(-clamp(event.deltaY, -30, 30) / 100), pointOf(event));
  }, { passive: false });
}
