// The form that asks why a target is out of reach. A question may have the node
// connect to the target, so only the viewer ever asks one.

import { ask, NoAnswer } from './api.js';
import { byId, html, paragraph, patch, span } from './dom.js';
import { latency, percent } from './format.js';
import { hopList, wayOf } from './path.js';

const whyTimeout = 25000;
const field = byId('target');
let suggestion = '';
// The target whose answer is awaited, and the count of questions, of which only the last is shown.
let pending = '';
let questions = 0;

// suggestTarget fills the field in, unless the viewer has.
export function suggestTarget(name) {
  if (field.value === suggestion || !field.value) field.value = suggestion = name;
}

// askWhy returns the answer, if there is one and no other question has been asked since.
export async function askWhy(target) {
  field.value = target;
  if (!target || target === pending) return null;
  const question = ++questions;
  pending = target;
  patch(byId('answer'), [paragraph('empty', `Asking along the path to ${target}…`)]);
  const [why, error] = await ask('why', { target }, whyTimeout).then(answer => [answer], failure => [null, failure]);
  if (question !== questions) return null;
  pending = '';
  patch(byId('answer'), why ? describe(why) : [paragraph('bad', error instanceof NoAnswer ? 'The node is not answering.' : error.message)]);
  return why;
}

function describe(why) {
  const { target, ok, cause, at, finding, advice, address, member } = why;
  const hops = why.path;
  const verdict = ok ? 'works' : at ? `${cause}, at ${at}` : cause;
  const arrived = member && hops.at(-1)?.name === member;
  return [
    paragraph('verdict', html('strong', {}, target), span(`badge ${ok ? 'good' : 'bad'}`, verdict)),
    finding && paragraph('', finding),
    advice && paragraph('advice', advice),
    arrived && paragraph('muted', `To ${member} ${wayOf(why, hops)}: ${latency(why.rtt_ms)}, ${percent(why.loss)}\u00a0loss`),
    hops.length > 0 && hopList(hops, 'ordinary'),
    paragraph('muted small', `Asked ${address && `for ${address} `}at ${new Date().toLocaleTimeString()}`),
  ];
}
