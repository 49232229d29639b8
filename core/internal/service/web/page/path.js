// The paths to the chosen node: tracing them, and listing them.

import { ask, NoAnswer } from './api.js';
import { html, paragraph, span } from './dom.js';
import { latency, percent, plural } from './format.js';

// A path can change far away with no sign here, so it is traced again this often.
// Each failure in a row doubles the wait.
const tracePeriod = 5000;
const traceTimeout = 15000;
const absences = { left: 'has left', expired: 'has an expired certificate', revoked: 'has been revoked' };

export class Tracer {
  #trace = null;
  #error = null;
  #failures = 0;
  #asking = false;
  // When the last trace was asked for, and what the node's state said of the way then.
  #asked = 0;
  #grounds = '';
  // Why there is nothing to trace, if there is not.
  #obstacle = null;

  // The name is '' if no node is chosen.
  constructor(name) {
    this.name = name;
  }

  // refresh traces if that is due, and is done when the trace is.
  async refresh(state) {
    this.#obstacle = obstacleTo(this.name, state);
    if (this.#obstacle) {
      [this.#trace, this.#error, this.#grounds] = [null, null, ''];
      return;
    }
    const route = state.routes.find(({ destination }) => destination === this.name);
    const grounds = JSON.stringify([route, route && state.mesh.total_links]);
    if (this.#asking || (grounds === this.#grounds && performance.now() - this.#asked < tracePeriod * 2 ** this.#failures)) return;
    [this.#asking, this.#asked, this.#grounds] = [true, performance.now(), grounds];
    [this.#trace, this.#error] = await ask('trace', { to: this.name }, traceTimeout).then(trace => [trace, null], error => [null, error]);
    this.#asking = false;
    if (this.#error instanceof NoAnswer) this.#grounds = '';
    else this.#failures = this.#trace?.reached ? 0 : this.#failures + 1;
  }

  // paths has that of ordinary traffic first. A path's role is 'ordinary', 'classed' if only
  // traffic blocks use it, or 'reserve'.
  get paths() {
    const all = this.#obstacle ? [] : this.#trace?.paths ?? [];
    return all.map(path => ({ ...path, role: path.default ? 'ordinary' : path.carries.length ? 'classed' : 'reserve' }));
  }

  // describe returns the panel's contents. live says whether the node is answering.
  describe(live) {
    const { name, paths } = this;
    const whyButton = html('button', { class: 'plain', 'data-why': name }, 'Ask why');
    if (paths.length) {
      return [
        !this.#trace.reached && paragraph('bad', `${name} did not answer. `, whyButton),
        ...paths.flatMap(path => [paragraph('muted', headingOf(name, path, paths.length)), hopList(path.hops, path.role)]),
      ];
    }
    if (name && (!live || this.#error instanceof NoAnswer)) return [paragraph('bad', `The node is not answering, so it cannot trace the path to ${name}.`)];
    if (this.#obstacle?.harmless) return [paragraph('empty', this.#obstacle.text)];
    const failure = this.#obstacle?.text ?? this.#error?.message ?? (this.#trace && `No route leads to ${name}.`);
    return [failure ? paragraph('bad', `${failure} `, whyButton) : paragraph('empty', `Tracing the path to ${name}…`)];
  }
}

function obstacleTo(name, { node, members }) {
  if (!name) return { text: 'Choose a node to see the paths that traffic takes to it.', harmless: true };
  if (name === node.name) return { text: `${name} is this node.`, harmless: true };
  const member = members.find(other => other.name === name);
  if (!member) return { text: `No member is called ${name}.` };
  return member.reachable ? null : { text: `${name} ${absences[member.state] ?? 'is out of reach'}.` };
}

// wayOf says how a path, or the answer of why, goes.
export function wayOf({ shortcut, alternate, strategy, uplink, reached = true }, hops) {
  const length = reached ? `in ${plural(hops.length, 'hop')}, ` : '';
  const way = shortcut ? 'by a shortcut' : `${length}by ${alternate ? 'an alternate of ' : ''}${strategy}`;
  return uplink ? `${way} over ${uplink}` : way;
}

function headingOf(name, path, among) {
  const loads = [...(path.default ? ['ordinary traffic'] : []), ...path.carries];
  const load = among === 1 ? '' : loads.length ? `, for ${loads.join(', ')}` : ', in reserve';
  return `To ${name} ${wayOf(path, path.hops)}${load}`;
}

export function hopList(hops, role) {
  const figures = ({ rtt_ms: ms, loss }) => span('muted', [loss > 0 && span('warn', `${percent(loss)} loss · `), latency(ms)]);
  return html('ol', { class: `hops ${role}` },
    html('li', {}, span('', 'this node')),
    hops.map(hop => (hop.name ? html('li', {}, span('', hop.name), figures(hop)) : html('li', { class: 'silent' }, span('', 'no answer')))));
}
