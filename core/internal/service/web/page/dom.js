// Building and updating the document. Strings only ever become text nodes and
// attribute values, so nothing that a member says can turn into markup.

export const byId = id => document.getElementById(id);

function fill(element, attributes, children) {
  setAttributes(element, attributes);
  element.append(...children.flat().filter(child => child !== null && child !== false));
  return element;
}

export function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

// kindOf is the same for two nodes if one can be made into the other.
const kindOf = node => `${node.nodeName} ${node.getAttributeNames?.()} ${node.dataset?.key}`;

// patch gives parent these children, touching only what differs, so that focus,
// scrolling and selected text outlast an update. An element with a data-key is
// only ever made into one with the same key, wherever that has moved.
export function patch(parent, children) {
  const spare = Map.groupBy([...parent.childNodes].reverse(), kindOf);
  const wanted = children.filter(Boolean).map(child => update(spare.get(kindOf(child))?.pop(), child));
  spare.forEach(unused => unused.forEach(old => old.remove()));
  let next = parent.firstChild;
  for (const child of wanted) {
    if (child !== next && child.contains(document.activeElement)) {
      // Moving it would take the focus away, so those in front of it make way.
      while (next !== child) next = skip(next);
    }
    if (child === next) next = next.nextSibling;
    else parent.insertBefore(child, next);
  }
}

function skip(node) {
  const { nextSibling } = node;
  node.remove();
  return nextSibling;
}

function update(old, child) {
  if (!old || old.isEqualNode(child)) return old ?? child;
  if (old.nodeType === Node.TEXT_NODE) return Object.assign(old, { data: child.data });
  setAttributes(old, Object.fromEntries([...child.attributes].map(a => [a.name, a.value])));
  patch(old, [...child.childNodes]);
  return old;
}

export function setText(element, text) {
  patch(element, [document.createTextNode(text)]);
}

export const span = (style, text) => html('span', { class: style }, text);

export const paragraph = (style, ...contents) => html('p', { class: style }, ...contents);
