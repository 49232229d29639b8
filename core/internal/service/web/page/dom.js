// Building and updating the document. Strings only ever become text nodes and
// attribute values, so nothing that a member says can turn into markup.

export const byId = id => document.getElementById(id);

function fill(element, attributes, children) {
  setAttributes(element, attributes);
  element.append(...children.flat().filter(child => child !== null));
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

const attributeNames = node => node.getAttributeNames?.().join();

// patch gives parent these children, touching only what differs, so that focus,
// scrolling and selected text outlast an update.
export function patch(parent, children) {
  const present = [...parent.childNodes];
  children.forEach((child, i) => {
    const old = present[i];
    if (!old) {
      parent.append(child);
    } else if (old.nodeName !== child.nodeName || attributeNames(old) !== attributeNames(child)) {
      old.replaceWith(child);
    } else if (old.nodeType === Node.TEXT_NODE) {
      if (old.data !== child.data) old.data = child.data;
    } else if (!old.isEqualNode(child)) {
      setAttributes(old, Object.fromEntries([...child.attributes].map(a => [a.name, a.value])));
      patch(old, [...child.childNodes]);
    }
  });
  present.slice(children.length).forEach(old => old.remove());
}

export function setText(element, text) {
  patch(element, [document.createTextNode(text)]);
}
