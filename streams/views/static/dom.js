// Making and updating elements. Text only ever enters the page as a text node, so no name can become markup.

function made(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value !== null && value !== undefined && value !== false) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter(Boolean);

/** `el("p.note.dim", {title}, ...children)`. Children that are null, false, 0 or empty are left out. */
export function el(kind, attributes, ...children) {
  const [tag, ...classes] = kind.split(".");
  return made(document.createElement(tag), { class: classes.join(" ") || null, ...attributes }, children);
}

/** The same for SVG. */
export function shape(kind, attributes, ...children) {
  const [tag, ...classes] = kind.split(".");
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  return made(node, { class: classes.join(" ") || null, ...attributes }, children);
}

/**
 * Give `parent` these children, changing only what differs, so that focus, selections and clicks survive.
 * An element with a `data-key` stays the same element wherever it moves, and never becomes another's.
 */
export function show(parent, ...children) {
  const focused = document.activeElement;
  update(parent, present(children));
  if (focused?.isConnected && document.activeElement !== focused) focused.focus({ preventScroll: true });
}

function update(parent, children) {
  const keyed = new Map([...parent.children].map((old) => [old.dataset.key, old]));
  children.forEach((child, place) => {
    const next = child instanceof Node ? child : new Text(child);
    const there = parent.childNodes[place];
    const key = next.dataset?.key;
    const old = key ? keyed.get(key) : !there?.dataset?.key && there;
    keyed.delete(key);
    if (old?.nodeName !== next.nodeName) {
      if (old && old === there) there.replaceWith(next);
      else parent.insertBefore(next, there ?? null);
      return;
    }
    if (old !== there) parent.insertBefore(old, there);
    if (!old.isEqualNode(next)) amend(old, next);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

function amend(old, next) {
  if (old instanceof Text) {
    old.data = next.data;
    return;
  }
  // Whether a `details` is open is the reader's choice.
  for (const name of old.getAttributeNames())
    if (!next.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  for (const { name, value } of next.attributes)
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  update(old, [...next.childNodes]);
}

export const byId = (id) => document.getElementById(id);
