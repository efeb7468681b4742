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

/** Give `parent` these children, changing only what differs, so that focus, selections and clicks survive. */
export function show(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((next, place) => {
    const old = parent.childNodes[place];
    if (!old) parent.append(next);
    else if (old.nodeName !== next.nodeName) old.replaceWith(next);
    else if (!old.isEqualNode(next)) amend(old, next);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function amend(old, next) {
  if (old instanceof Text) {
    old.data = next.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes)
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  show(old, ...next.childNodes);
}

export const byId = (id) => document.getElementById(id);
