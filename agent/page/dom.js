// Elements are built here and never from markup, so that a player's words stay text.

const byId = (id) => document.getElementById(id);

function fillElement(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...flattenChildren(children));
  return element;
}

const flattenChildren = (children) => children.flat(Infinity).filter(Boolean);

/** `html("p.faint", "text", child)`. Arrays are flattened, and what is false is left out. */
function html(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  return fillElement(document.createElement(tag), { class: classes.join(" ") }, children);
}

const withProperties = Object.assign;

const anchor = (href, ...children) => withProperties(html("a", children), { href });

function svg(tag, attributes, ...children) {
  return fillElement(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Give `parent` these children, but touch only what differs, so that a selection, a hover or a click survives the next poll. */
function patchChildren(parent, ...children) {
  const wanted = flattenChildren(children).map((child) => (child.nodeType ? child : new Text(child)));
  const shell = (node) => node.cloneNode(false);
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((node, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(node);
    else if (shell(old).isEqualNode(shell(node))) patchChildren(old, [...node.childNodes]);
    else old.replaceWith(node);
  });
}

const NAME_END_LETTERS = 10;

/** A name that loses its middle where it does not fit, since similar names differ at the end. */
function nameElement(text) {
  const letters = text.length > 1.5 * NAME_END_LETTERS ? [...text] : [];
  const end = letters.splice(-NAME_END_LETTERS).join("");
  const parts = end ? [html("span", letters.join("")), html("span", end)] : html("span", text);
  return withProperties(html("bdi.name", parts), { title: text });
}

function card(title, ...content) {
  return html("div.card", html("h3", title), content);
}

/** A bar that is filled to `share`, from 0 to 1. */
function progressBar(share, kind = "") {
  const width = `${(100 * Math.min(Math.max(share, 0), 1)).toFixed(1)}%`;
  const fill = svg("rect", { width, height: "100%", class: kind });
  return svg("svg", { class: "bar", "aria-hidden": true }, fill);
}
