// The node's health: the verdict in the header and the tab's title, and its reasons.

import { byId, paragraph, patch, setText } from './dom.js';
import { plural } from './format.js';

function verdictOf({ faults, node }) {
  if (faults.length) return ['unhealthy', 'bad'];
  if (node.not_ready?.length) return ['not ready', 'bad'];
  return node.warnings.length ? [plural(node.warnings.length, 'warning'), 'warn'] : ['healthy', 'good'];
}

// showVerdict takes the latest state, if there has been one, and whether the node still answers.
export function showVerdict(state, live) {
  const [verdict, tone] = live ? verdictOf(state) : ['not answering', 'bad'];
  document.title = [verdict, state?.node.name, 'Plait'].filter(Boolean).join(' · ');
  document.body.classList.toggle('stale', !live);
  byId('verdict').className = `badge ${tone}`;
  setText(byId('verdict'), verdict);
  byId('offline').hidden = live;
  if (live) {
    const grave = new Set([...state.faults, ...state.node.not_ready ?? []]);
    patch(byId('warnings'), [...new Set([...grave, ...state.node.warnings])].map(text => paragraph(`notice ${grave.has(text) ? 'bad' : 'warn'}`, text)));
  } else {
    setText(byId('offline'), state
      ? `The node has stopped answering. This is how it stood at ${new Date(state.now).toLocaleTimeString()}. Still trying.`
      : 'The node is not answering. Still trying.');
  }
}
